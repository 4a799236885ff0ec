import numpy as np
import pytest
import torch

from tests.support import SLA20, noise
from thadmm import BOARDS, Grid, LinearArray, simulate
from thadmm_evaluation.methods.lasso import admm, ista
from thadmm_training.gather import gather_peaks, neighbour_table
from thadmm_training.networks import NETWORKS
from thadmm_training.shrink import shrink
from thadmm_training.sparse import sparse_product

GRID = Grid(LinearArray(SLA20), 256)
Y = simulate(GRID.array, 6, seed=0).snapshots


def untrained(kind, y, **options):
    with torch.no_grad():
        return NETWORKS[kind](GRID, 6, **options)(torch.from_numpy(y.astype(np.complex64))).numpy()


@pytest.mark.parametrize("kind", ["lista", "tlista", "thlista"])
def test_untrained_lista_is_ista(kind):
    expected = ista(Y, GRID, iterations=6, threshold=0.01)
    assert np.abs(expected).max() > 0.05
    np.testing.assert_allclose(untrained(kind, Y, threshold=0.01), expected, atol=1e-5)


@pytest.mark.parametrize("kind", ["admm-net", "thadmm-net"])
def test_untrained_admm_net_is_admm(kind):
    np.testing.assert_allclose(untrained(kind, Y), admm(Y, GRID, iterations=6), atol=1e-3)


def test_the_untrained_compact_form_is_admm_with_dense_solves():
    y, a = Y / np.sqrt(np.mean(np.abs(Y) ** 2, 1, keepdims=True)), GRID.dictionary()
    z = v = np.zeros((256, len(y)))
    for _ in range(6):
        x = np.linalg.solve(a.conj().T @ a + 32 * np.eye(256), a.conj().T @ y.T + 32 * (z - v))
        z = np.exp(1j * np.angle(x + v)) * np.maximum(np.abs(x + v) - 0.03, 0)
        v = v + x - z
    np.testing.assert_allclose(untrained("compact", y), z.T, atol=1e-5)


@pytest.mark.parametrize(
    ("kind", "layers", "count"),
    [
        ("thadmm-net", 15, 3870),
        ("tlista", 30, 168_960),
        ("lista", 2, 2 * (256**2 + 20 * 256 + 1)),
        ("admm-net", 2, 2 * (256**2 + 2)),
    ],
)
def test_the_papers_parameter_counts(kind, layers, count):
    assert sum(p.numel() for p in NETWORKS[kind](GRID, layers).parameters()) == count


def test_the_shift_makes_any_column_positive_definite():
    column = torch.from_numpy(noise(256))
    matrix, eta = NETWORKS["thadmm-net"](GRID, 1).system(column, torch.tensor(0.5))
    assert torch.equal(matrix, matrix.mH)
    assert torch.equal(matrix[1:, 1:], matrix[:-1, :-1])
    assert np.linalg.eigvalsh(matrix.numpy())[0] + float(eta) == pytest.approx(0.5)


def test_the_compiled_steps_have_autograds_gradients():
    def gradients(dtype, real):
        u, w = (
            torch.tensor(noise((16, 16), seed=s), dtype=dtype, requires_grad=True) for s in (1, 2)
        )
        beta, slope = (torch.tensor(x, dtype=real, requires_grad=True) for x in (0.6, 1.7))
        loss = (sparse_product(w, shrink(u, beta, slope)) - 1j).abs().square().sum()
        return [loss.detach(), *torch.autograd.grad(loss, (u, w, beta, slope))]

    # Double precision takes the plain torch path.
    for compiled, plain in zip(
        gradients(torch.complex64, torch.float32),
        gradients(torch.complex128, torch.float64),
        strict=True,
    ):
        np.testing.assert_allclose(compiled, plain, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("array", [LinearArray([0, 1, 4, 6]), BOARDS["awr1843aop"].array])
def test_the_fused_threshold_has_the_values_and_gradients_of_plain_torch(array):
    neighbours = torch.from_numpy(neighbour_table(Grid.covering(array, 4)))
    u, target = torch.from_numpy(noise((2, 5, len(neighbours))))
    given = [u, torch.full((5, 1), 0.4), *map(torch.tensor, ([2.0, 0.8], *[[0.2, -0.1, 0.1]] * 2))]
    results = []
    for real, whole in (torch.float32, torch.complex64), (torch.float64, torch.complex128):
        inputs = [
            x.to(whole if x.is_complex() else real, copy=True).requires_grad_() for x in given
        ]
        z = gather_peaks(*inputs, neighbours)
        results.append([z.detach(), *torch.autograd.grad((z * target).real.sum(), inputs)])
    for fused, plain in zip(*results, strict=True):
        np.testing.assert_allclose(fused, plain, atol=1e-3)
