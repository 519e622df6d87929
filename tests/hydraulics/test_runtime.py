"""JAX's settings, and the cache."""

import os
import subprocess
import sys

import pytest

from hydraulics.model import Model
from hydraulics.runtime import NO_UNROLLING, with_our_flags
from networks.errors import InputError

ONE_PIPE = "[RESERVOIRS]\nR 60\n[JUNCTIONS]\nJ 0 20\n[PIPES]\nP R J 1000 200 100\n[OPTIONS]\nUNITS LPS"
LOSS = 10.667 * 1000 * (0.02 / 100) ** 1.852 / 0.2**4.871
SOLVE = f"""
from hydraulics.model import Model
from networks.inp.reader import parse_inp
model = Model(parse_inp({ONE_PIPE!r}))
"""


def printed(code, cache):
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("JAX", "XLA"))}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment | {"LEAKGRAD_CACHE": str(cache)}, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


@pytest.mark.parametrize("first", ["import leakgrad, jax", "import jax; jax.numpy.ones(1) + 1; import leakgrad"])
def test_either_may_be_imported_first(first):
    code = f"""{first}{SOLVE}
head = lambda factor: model.solve(model.parameters.replace(demand_factor=factor)).head[0]
gradients = jax.jit(jax.vmap(jax.grad(head)))(jax.numpy.ones((20, 1)))
print(gradients.dtype, gradients[-1, 0])
"""
    dtype, gradient = printed(code, cache="")
    assert dtype == "float64"
    assert float(gradient) == pytest.approx(-1.852 * LOSS, rel=1e-4)


def test_the_cache_is_used_and_only_costs_time_when_it_is_broken(tmp_path):
    code = f"""{SOLVE}
import hydraulics.snapshot as snapshot
traces, set_up = [], snapshot.set_up
snapshot.set_up = lambda *arguments: traces.append(1) or set_up(*arguments)
print(model.solve().head[0], len(traces))
"""

    def is_traced(cache):
        head, traces = printed(code, cache)
        assert 60 - float(head) == pytest.approx(LOSS, rel=1e-4)
        return int(traces) > 0

    assert is_traced(tmp_path)
    assert not is_traced(tmp_path)
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert {path.parent.name for path in files} == {"compiled", "traced"}
    for path in files:
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert is_traced(tmp_path)
    assert is_traced(files[0])  # a file where the folder should be, which not even root can write into


@pytest.mark.parametrize(
    ("theirs", "kept"),
    [
        ("--xla_cpu_prefer_vector_width=256", "--xla_cpu_prefer_vector_width=256"),
        ("--xla_backend_extra_options=a=1 --xla_dump_to=x", f"{NO_UNROLLING},a=1 --xla_dump_to=x"),
    ],
)
def test_the_users_flags_stay(theirs, kept):
    flags = with_our_flags(theirs)
    assert kept in flags
    assert flags.count("vector_width") == flags.count("extra_options") == flags.count(NO_UNROLLING) == 1
    assert with_our_flags(flags) == flags


def test_a_path_is_not_a_network():
    with pytest.raises(InputError, match="read_inp"):
        Model("town.inp")


def test_shard_map_on_a_jax_that_lacks_our_private_names():
    code = f"""
import os, warnings
os.environ.update(LEAKGRAD_XLA_FLAGS="off", XLA_FLAGS="--xla_force_host_platform_device_count=2")
import leakgrad, jax, jax.experimental.xla_metadata, jax.interpreters.partial_eval
del jax.experimental.xla_metadata.set_xla_metadata, jax.interpreters.partial_eval.dce_rules
with warnings.catch_warnings(record=True) as told:
    leakgrad.Model
{SOLVE}
head = lambda factor: model.solve(model.parameters.replace(demand_factor=factor)).head[:1]
mesh, by_row = jax.sharding.Mesh(jax.devices(), "i"), jax.sharding.PartitionSpec("i")
heads = jax.jit(jax.shard_map(head, mesh=mesh, in_specs=by_row, out_specs=by_row))(jax.numpy.array([1.0, 2.0]))
print(*heads.tolist(), sum("tested on" in str(each.message) for each in told), os.environ["XLA_FLAGS"])
"""
    *heads, warnings, flags = printed(code, cache="off")
    assert [60 - float(head) for head in heads] == pytest.approx([LOSS, LOSS * 2**1.852], rel=1e-4)
    assert (warnings, flags) == ("2", "--xla_force_host_platform_device_count=2")


@pytest.mark.parametrize("name", ["networks", "hydraulics", "inverse"])
def test_a_users_module_of_one_of_our_names_is_named(name, tmp_path):
    (tmp_path / f"{name}.py").touch()
    code = f"""
import sys
sys.path.insert(0, {str(tmp_path)!r})
try:
    import leakgrad
except ImportError as error:
    print(error)
"""
    assert f'{name}.py hides the package "{name}"' in " ".join(printed(code, cache=""))
