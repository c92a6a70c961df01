"""Breakdowns and setups, folded into the mean and SCV of an effective service time."""

from qnjax.formulas.safe import Real, divide


def with_breakdowns(mean: Real, scv: Real, mtbf: Real, mttr: Real, repair_scv: Real) -> tuple[Real, Real]:
    """Mean and SCV of a service that failures interrupt, and that resumes after each repair.

    Failures come at rate 1/mtbf while the server works, so the repairs in one service are a compound Poisson sum:

        mean' = mean (1 + mttr/mtbf)        variance' = scv mean'^2 + mean (1 + repair_scv) mttr^2 / mtbf
    """
    longer = mean * (1 + mttr / mtbf)
    return longer, scv + divide((1 + repair_scv) * mttr**2 / (mtbf + mttr), longer)


def with_setups(mean: Real, scv: Real, setup_mean: Real, setup_scv: Real, every: Real) -> tuple[Real, Real]:
    """Mean and SCV of a service that a setup precedes with probability p = 1/every, independently for each job.

    mean' = mean + p setup_mean        variance' = scv mean^2 + p setup_mean^2 (setup_scv + 1 - p)
    """
    longer = mean + setup_mean / every
    variance = scv * mean**2 + setup_mean**2 * (setup_scv + 1 - 1 / every) / every
    return longer, divide(variance, longer**2, scv)
