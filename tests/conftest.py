import jax

jax.config.update("jax_enable_x64", True)
# Tests run small programs once, so compiling is most of their time.
jax.config.update("jax_disable_most_optimizations", True)
