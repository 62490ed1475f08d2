"""Each vectorised penalty against its algorithm written as loops, in value and in gradient."""

import itertools
import math
import statistics

import pytest
import torch
from torch.nn.functional import logsigmoid

from autotransfer.candidates.networks.censors.began import OFFSET_GAIN
from autotransfer.candidates.networks.censors.cells import Cells
from autotransfer.candidates.networks.censors.kernels import precision, squared_distances
from autotransfer.candidates.networks.censors.mige import ESTIMATORS
from autotransfer.candidates.networks.censors.wasserstein import HEAD_GAIN
from tests.candidates.networks.censors.batch import CLASSES, batch, measure


class Loops:
    """`strata` is {class: {subject: trials}}, without single trials and lone subjects."""

    def __init__(self, conditional):
        z, subject, label = batch()
        label = label * conditional
        self.cells = Cells(subject, label, z.dtype)
        kept = self.cells.rows
        self.z, self.subject, self.label = z[kept], subject[kept].tolist(), label[kept].tolist()
        self.strata = {}
        for i, (s, y) in enumerate(zip(self.subject, self.label, strict=True)):
            self.strata.setdefault(y, {}).setdefault(s, []).append(i)

    def pool(self, y):
        return [i for trials in self.strata[y].values() for i in trials]

    def over_cells(self, term):
        return mean(mean(term(y, s, trials) for s, trials in cells.items()) for y, cells in self.strata.items())

    def over_trials(self, term):
        return self.over_cells(lambda y, s, trials: mean(term(y, s, i) for i in trials))

    def over_pairs(self, term, allowed=lambda r, t: True):
        terms = [
            [term(cells[r], cells[t]) for r, t in itertools.permutations(cells, 2) if allowed(r, t)]
            for cells in self.strata.values()
        ]
        return mean(mean(stratum) for stratum in terms if stratum)

    def kernel(self, length_scale="median"):
        points = self.z.detach()
        if length_scale == "median":
            median = statistics.median_low(math.dist(a, b) for a, b in itertools.combinations(points.tolist(), 2))
            beta = torch.full((len(points), len(points)), 1 / (2 * median**2), dtype=points.dtype)
        else:
            beta = precision(squared_distances(points), length_scale)
        trials = range(len(points))
        return [[(-beta[i, j] * (self.z[i] - self.z[j]).square().sum()).exp() for j in trials] for i in trials]

    def agree(self, vectorised, looped):
        torch.testing.assert_close(vectorised, looped)
        gradients = [torch.autograd.grad(value, self.z, retain_graph=True)[0] for value in (vectorised, looped)]
        assert gradients[1].any()
        torch.testing.assert_close(*gradients)


@pytest.fixture(params=[False, True], ids=["marginal", "conditional"])
def loops(request):
    return Loops(request.param)


def mean(values):
    return torch.stack(list(values)).mean(0)


def squared_mmd(k, first, second):
    """Eq. 34, without a trial's pair with itself."""

    def block(rows, columns):
        return mean(k[i][j] for i in rows for j in columns if i != j)

    return block(first, first) + block(second, second) - 2 * block(first, second)


def head_output(heads, layer, activation, z, y, s):
    return heads.weight[s * CLASSES + y] @ torch.cat([z, activation(layer(z))])


def test_only_single_trials_and_lone_subjects_are_left_out():
    sizes = {y: {s: len(trials) for s, trials in cells.items()} for y, cells in Loops(True).strata.items()}
    assert sizes == {0: {0: 4, 1: 2, 2: 6}, 1: {0: 3, 1: 5}, 2: {0: 2, 2: 3}}
    assert Cells(torch.tensor([0, 0, 0, 0, 1, 1]), torch.tensor([1, 1, 0, 0, 0, 0])).rows.tolist() == [2, 3, 4, 5]


@pytest.mark.parametrize("length_scale", ["median", "perplexity"])
def test_mmd(loops, length_scale):
    k = loops.kernel(length_scale)
    looped = loops.over_cells(lambda y, s, trials: squared_mmd(k, loops.pool(y), trials))
    loops.agree(measure("mmd", length_scale=length_scale)(loops.z, loops.cells), looped)


@pytest.mark.parametrize(
    "options", [{}, {"length_scale": "perplexity"}, {"pairs": "bernoulli"}, {"pairs": "clique", "clique_size": 2}]
)
def test_pairwise_mmd(loops, options):
    made, k = measure("pairwise_mmd", **options), loops.kernel(options.get("length_scale", "median"))
    torch.manual_seed(1)
    chosen, names = made.choose_pairs(loops.cells), loops.cells.subject.tolist()
    looped = loops.over_pairs(
        lambda first, second: squared_mmd(k, first, second),
        lambda r, t: chosen is None or chosen[names.index(r), names.index(t)],
    )
    torch.manual_seed(1)
    loops.agree(made(loops.z, loops.cells), looped)


def test_subsets_of_pairs_are_drawn_as_in_algorithms_10_and_11():
    _, subject, label = batch([[2]] * 40)
    cells = Cells(subject, label)
    assert measure("pairwise_mmd", pairs="bernoulli", fraction=0.2).choose_pairs(cells).sum() == pytest.approx(320, 0.2)
    cliques = measure("pairwise_mmd", pairs="clique", clique_size=6)
    first, second = cliques.choose_pairs(cells), cliques.choose_pairs(cells)
    assert first.diagonal().sum() == 6 and first.sum() == 36 and not first.equal(second)
    assert measure("pairwise_mmd", pairs="clique", clique_size=99).choose_pairs(cells).all()


def test_coral(loops):
    moments = [torch.cat([z / len(z) ** 0.5, z.outer(z).flatten() / len(z)]) for z in loops.z]
    k = [[a @ b for b in moments] for a in moments]
    loops.agree(measure("coral")(loops.z, loops.cells), loops.over_pairs(lambda a, b: squared_mmd(k, a, b).asinh()))


def test_adversarial(loops):
    made = measure("adversarial")

    def cross_entropy(y, s, i):
        logits = {
            m: head_output(made.critic.heads, made.critic.layer, torch.relu, loops.z[i], y, m) for m in loops.strata[y]
        }
        return sum(logit.exp() for logit in logits.values()).log() - logits[s]

    loss, entropy = loops.over_trials(cross_entropy), statistics.mean(map(math.log, map(len, loops.strata.values())))
    loops.agree(made.critic_loss(loops.z, loops.cells), loss)
    loops.agree(made(loops.z, loops.cells), entropy - loss)


def test_density_ratio(loops):
    made = measure("density_ratio")

    def ratio(y, s, i):
        return head_output(made.critic.heads, made.critic.layer, torch.relu, loops.z[i], y, s)

    joint = loops.over_trials(lambda y, s, i: -logsigmoid(ratio(y, s, i)))
    product = loops.over_trials(lambda y, s, i: mean(-logsigmoid(-ratio(y, m, i)) for m in loops.strata[y]))
    loops.agree(made.critic_loss(loops.z, loops.cells), joint + product)
    loops.agree(made(loops.z, loops.cells), loops.over_trials(ratio))


def test_wasserstein(loops):
    made = measure("wasserstein")

    def critic(y, s, i):
        return HEAD_GAIN * head_output(made.heads, made.layer, torch.abs, loops.z[i], y, s) / math.sqrt(2)

    product = loops.over_trials(lambda y, s, i: mean(critic(y, m, i) for m in loops.strata[y]))
    loops.agree(made(loops.z, loops.cells), loops.over_trials(critic) - product)
    loops.agree(made.critic_loss(loops.z, loops.cells), product - loops.over_trials(critic))


@pytest.mark.parametrize("decoder", ["shared", "subject"])
def test_began(loops, decoder):
    made = measure("began", decoder=decoder, bottleneck=2, diversity=0.7, control_rate=0.01)
    made.control.fill_(0.3)

    def residual(i):
        return loops.z[i] - made.decoder(made.encoder(loops.z[i]))

    if decoder == "shared":
        real = mean(mean(residual(i).abs().mean() for i in loops.pool(y)) for y in loops.strata)
        penalty = generated = loops.over_trials(lambda y, s, i: residual(i).abs().mean())
    else:
        offsets = OFFSET_GAIN * made.offsets.weight
        real = loops.over_trials(lambda y, s, i: (residual(i) - offsets[s * CLASSES + y]).square().mean())
        generated = loops.over_trials(lambda y, s, i: residual(i).square().mean())
        penalty = generated - real
    loops.agree(made(loops.z, loops.cells), penalty)
    loops.agree(made.critic_loss(loops.z, loops.cells), real - 0.3 * generated)
    torch.testing.assert_close(made.control, 0.3 + 0.01 * (0.7 * real - generated).detach())


@pytest.mark.parametrize(("diversity", "limit"), [(0.1, 0), (2, 1)])
def test_began_control_stays_between_0_and_1(loops, diversity, limit):
    made = measure("began", decoder="shared", diversity=diversity, control_rate=1)
    made.control.fill_(0.5)
    made.critic_loss(loops.z, loops.cells)
    assert made.control == limit


@pytest.mark.parametrize("reference", ["batch", "shuffled"])
@pytest.mark.parametrize("length_scale", ["median", "perplexity"])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_mige(loops, estimator, length_scale, reference):
    beta = precision(squared_distances(loops.z.detach()), length_scale)

    def entropy(trials):
        """Has the gradient of Eq. 28."""
        points = loops.z[trials]
        own_beta = beta[trials][:, trials][None] if beta.ndim and estimator in ("ssge", "stein") else beta.mean()
        score = ESTIMATORS[estimator](points.detach()[None], points.new_ones(1, len(trials)), own_beta, 0.01)[0]
        return -mean(r @ point for r, point in zip(score, points, strict=True))

    given_subject = loops.over_cells(lambda y, s, trials: entropy(trials))
    if reference == "batch":
        looped = mean(entropy(loops.pool(y)) for y in loops.strata) - given_subject
    else:
        torch.manual_seed(1)
        shuffle = loops.cells.shuffle().tolist()
        assert sorted(shuffle) == list(range(len(shuffle))) != shuffle
        assert [loops.label[i] for i in shuffle] == loops.label
        pooled = loops.over_cells(lambda y, s, trials: entropy([shuffle[i] for i in trials]))
        looped = (pooled - given_subject) * loops.z.shape[1] / pooled.detach()
    made = measure("mige", score_estimator=estimator, length_scale=length_scale, reference=reference, gamma=0.01)
    torch.manual_seed(1)
    loops.agree(made(loops.z, loops.cells), looped)
