"""A network with weights and direction, against an independent implementation."""

import numpy as np
import pytest

import polya_cli


@pytest.mark.parametrize(
    ("options", "lowest", "exact", "lowest_exposure"),
    [
        ((True, True, 1), (0.413598, 0.3530637), (0.377222051, 0.448695086, 0.454496969), 0.4742076),
        ((True, False, 1), (0.383683, 0.3525366), (0.473457443, 0.539718174, 0.559070901), 0.461456),
        ((False, True, 1), (0.4226366, 0.3556471), (0.376402873, 0.442076243, 0.450834966), 0.4767533),
        ((True, True, 4), (0.4541137, 0.4060378), (0.354008424, 0.387594842, 0.396682085), 0.4872224),
    ],
)
def test_optima_and_exact_rates(public_file, tmp_path, options, lowest, exact, lowest_exposure):
    options = dict(zip(("weighted", "directed", "self_weight"), options, strict=True))
    network = polya_cli.read_network(public_file("weighted_arcs.csv"), **options)
    found = [polya_cli.allocate(network, "horizon", steps=steps) for steps in (1, 100)]
    found.append(polya_cli.allocate(network, "gradient", problem="curing"))
    np.testing.assert_allclose([one.value for one in found], [*lowest, lowest_exposure], rtol=0, atol=1e-6)
    assert all(one.converged and not one.approximate for one in found)

    red = tmp_path / "red.csv"
    red.write_text("node,amount\n" + "".join(f"{node},{73 if node < 5 else 1}\n" for node in range(network.nodes)))
    spec = {"network": network, "problem": "init", "policies": ["uniform"], "trials": 0}
    rates = polya_cli.run(spec | {"opponent": {"policy": "file", "path": red}}).curves.set_index("step")["exact_rate"]
    np.testing.assert_allclose(rates[[1, 10, 100]], exact, rtol=0, atol=1e-8)
