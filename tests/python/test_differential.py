"""Generated programs see the same on views as on native objects, and are not even warned."""

import generated_programs
import pytest


@pytest.mark.parametrize(
    "seeds", [range(30), pytest.param(range(30, 1500), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_programs_see_the_same_on_views(store, stored, seeds):
    for seed in seeds:
        code = compile(generated_programs.Writer(seed).program(), f"program {seed}", "exec")
        native = generated_programs.run(code, lambda root: root)
        assert len(native) > 10 and generated_programs.run(code, stored, store.write) == native, (
            seed
        )
