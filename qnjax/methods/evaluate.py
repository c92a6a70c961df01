"""One model, one method, one result."""

import jax

from qnjax.compiling import broadcasting
from qnjax.errors import InputError
from qnjax.methods.base import Method
from qnjax.methods.measure import measure
from qnjax.methods.registry import get_method
from qnjax.methods.result import Result
from qnjax.model.network import Network


def evaluate(network: Network, method: str | Method | None = None) -> Result:
    """Approximate the steady state of a network. Pure JAX: it works under jit, vmap and grad, at JAX's precision.

    Overload and numbers out of range raise nothing; they show in `Result.status`.

    Args:
        network: The model.
        method: A name such as "qna", or a method object. The default is "spectral".

    Returns:
        Every metric of the stations, the classes and the network.

    Raises:
        InputError: The method is unknown.
        NotApplicableError: The model uses a key that the method does not take.

    Examples:
        >>> result = qnjax.evaluate(qnjax.line([0.6, 0.8]), "qna")
        >>> print(result.wait.round(2), result["network.sojourn"].round(2))
        [0.9 3.2] 5.5
    """
    require_network(network)
    return _evaluate(network, get_method(method))


def require_network(network: object) -> None:
    if not isinstance(network, Network):
        raise InputError(f"expected a Network, as from qnjax.load or qnjax.from_dict, not {type(network).__name__}")


@jax.jit(static_argnums=1)
@broadcasting()
def _evaluate(network: Network, method: Method) -> Result:
    tables, status = measure(network.designs(), method)
    return Result(network.structure, method.name, jax.tree.map(lambda x: x[:, 0], tables), status[0, 0])


def diagnose(network: Network, result: Result, method: str | Method | None = None) -> list[str]:
    """What a user should know about one concrete result, as sentences: why it failed, or why to doubt it.

    Args:
        network: The model that was evaluated.
        result: Its result, from `evaluate` or `simulate`.
        method: The method, if it had options.

    Returns:
        The sentences that the command line prints as warnings; none if all is well.

    Examples:
        >>> network = qnjax.line([0.6, 1.2])
        >>> qnjax.diagnose(network, qnjax.evaluate(network, "qna"))
        ['unstable: more work arrives than can be served at s2 (utilization 1.2)']
    """
    saved = network.structure.template.get("warnings", ())
    return [*_findings(network, result, method), *(f"the model says: {warning}" for warning in saved)]


def _findings(network: Network, result: Result, method: str | Method | None) -> list[str]:
    if hasattr(result, "run"):  # a simulation carries its own
        return list(result.run.warnings)
    chosen = get_method(result.method if method is None else method)
    if result.status_name == "unstable":
        load = dict(zip(network.stations, jax.device_get(result.utilization), strict=True))
        named = ", ".join(f"{name} (utilization {load[name]:.4g})" for name in result.unstable_stations)
        return [f"unstable: more work arrives than can be served at {named}"]
    if result.status_name == "invalid":
        return ["invalid: a number is out of its range, or some jobs can never leave"]
    if result.status_name == "not_converged":
        return [f"not_converged: {chosen.name} found no solution for this model; {chosen.advice}"]
    return chosen.warnings(network, result)
