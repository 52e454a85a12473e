"""The page's formulas, worked out from the stored run, give the page's values."""

import re
from functools import cached_property

import numpy as np
import pytest

import coordee
from coordee.results.result import record_of
from coordee.schemes.explanations.catalogue import BUILT_IN_EXPLANATIONS
from coordee.schemes.registry import BUILT_IN
from tests.report.pages import go_to

UNEQUAL = "--set weights=[1,2,0.5,1,3,1] --set pa_inefficiency=2"
QOS, MIMO, MESH = "--set min_rate_bit_per_s=2e6", "--set user_antennas=2", "--set topology=mesh"
ROWS = """rows => rows.map(row => [row.cells[0].innerText, [...row.querySelectorAll(".values")].map(part => [
  part.firstChild.textContent,
  [...part.querySelectorAll(".entry")].map(entry => [
    entry.querySelector(".user")?.dataset.user,
    [...entry.querySelector(".matrix")?.children ?? [entry]].map(each => each.textContent),
  ]),
])])"""


def adjoint(matrices):
    return matrices.conj().swapaxes(-1, -2)


class State:
    """The paper's quantities for some precoders, in matrix form. One antenna is the case R = D = 1."""

    def __init__(self, problem, precoders):
        self.problem, users = problem, problem.users
        self.h = problem.channels.reshape(problem.cells, users, problem.user_antennas, -1)
        self.w = precoders.reshape(users, -1, precoders.shape[-1]).swapaxes(1, 2)
        received = self.h[problem.serving] @ self.w[:, None]  # [precoder, user, R, D]
        self.wanted = received[range(users), range(users)]
        self.covariances = received @ adjoint(received) * (1 - np.eye(users))[..., None, None]
        self.noise = problem.noise_w[:, None, None] * np.eye(problem.user_antennas)
        self.disturbance = self.covariances.sum(axis=0) + self.noise

    @cached_property
    def u(self):
        return np.linalg.solve(self.disturbance + self.wanted @ adjoint(self.wanted), self.wanted)

    @cached_property
    def s(self):
        return np.eye(self.w.shape[-1]) + adjoint(self.wanted) @ np.linalg.solve(self.disturbance, self.wanted)

    @cached_property
    def rates(self):
        return np.linalg.slogdet(self.s)[1]

    @cached_property
    def usu(self):
        return self.u @ self.s @ adjoint(self.u)

    def caused_by(self, bs):
        return self.covariances[self.problem.serving == bs].sum(axis=0)

    def of_cell(self, bs, values):
        return values[self.problem.serving == bs]

    def powers_after_update(self, eta, weights):
        """Equation (28)."""
        problem, powers_w = self.problem, []
        for bs, h in enumerate(self.h):
            cost = (weights[:, None, None] * adjoint(h) @ self.usu @ h).sum(axis=0)
            targets = self.of_cell(bs, weights[:, None, None] * adjoint(h) @ self.u @ self.s)

            def power_w(price, cost=cost, targets=targets):
                return (abs(np.linalg.solve(cost + price * np.eye(len(cost)), targets)) ** 2).sum()

            powers_w.append(min(power_w(eta * problem.pa_inefficiency + 1e-12), problem.power_max_w[bs]))
        return powers_w


def multipliers(problem, rates_so_far):
    """ν after these exchanges, by the proportional-integral rule of the manual."""
    integral = 0
    for rates in rates_so_far:
        error = np.clip(np.log(problem.floors_nat_per_s_hz / rates), -3, 3)
        integral = np.clip(integral + 0.1 * error, 0, np.log(1e5))
    return problem.weights * np.expm1(np.maximum(integral + 0.5 * error, 0))


def worked_out(state, bs, nu):
    """Return {the symbol of a value: (the text of its formula, its value)} for each way that the page has it."""
    problem, alpha = state.problem, state.problem.weights[:, None, None]
    power_w, rate = (abs(state.of_cell(bs, state.w)) ** 2).sum(), state.of_cell(bs, problem.weights * state.rates).sum()
    share = np.min(state.of_cell(bs, state.rates / (problem.floors_nat_per_s_hz if nu is not None else 1)))
    boost, caused = 1 + (0 if nu is None else nu[:, None, None]) / alpha, state.caused_by(bs)
    common = {"least share of a minimum rate, capped at 1": ("min(1, minₙ rateₙ / minimum rateₙ)", min(1, share))}
    if problem.streams:
        return common | {
            "interference covariance [W]": ("Σₖ HₙWₖ·(HₙWₖ)ᴴ", caused),
            "power [W]": ("Σₖ ‖Wₖ‖²", power_w),
            "det S": ("S = I + (HW)ᴴ·(interference + noise)⁻¹·HW", np.exp(state.rates)),
            "USUᴴ [1/W]": ("U = (total covariance)⁻¹·HW", state.usu),
            "(1 + ν/α)·USUᴴ [1/W]": ("USUᴴ is sent times (1 + ν/α)", boost * state.usu),
            "price [1/W]": ("price = α·USUᴴ", alpha * state.usu),
            "rate [nat/s/Hz]": ("Σ α·log det S", rate),
        }
    return common | {
        "interference [W]": ("Σₖ |hₙᴴwₖ|²", caused),
        "interference [× noise]": ("Σₖ |hₙᴴwₖ|²/noise", caused / state.noise),
        "power [W]": ("Σₖ ‖wₖ‖²", power_w),
        "s": ("s = 1 + signal/(interference + noise)", state.s),
        "|μ|² [1/W]": ("μ = hᴴw/(signal + interference + noise)", abs(state.u) ** 2),
        "(1 + ν/α)·|μ|² [1/W]": ("|μ|² is sent times (1 + ν/α)", boost * abs(state.u) ** 2),
        "price [1/W]": ("price = α·s·|μ|²", alpha * state.usu),
        "rate [nat/s/Hz]": ("Σ α·log(1 + SINR)", rate),
    }


def messages_in(page, exchange):
    """Yield the formula, the sender's name, and {symbol: {user: value}} for each message of an exchange."""
    for index in page.evaluate(
        "n => RUNS[0].steps.filter(step => step.exchange == n).map(step => step.index)", exchange
    ):
        go_to(page, index)
        for ends, parts in page.locator("#messages tbody tr:not(.answer)").evaluate_all(ROWS):
            values = {
                re.sub(r"( =|:) $", "", name): {
                    user and int(user): np.array([complex(text.replace("−", "-")) for text in texts])
                    for user, texts in entries
                }
                for name, entries in parts
            }
            yield page.inner_text("#formula"), *ends.split("\n")[0].split(" → "), values


def assert_near(shown, truth):
    np.testing.assert_allclose(shown, np.ravel(truth), rtol=7e-3, atol=1e-3 * abs(np.array(truth)).max() + 1e-40)


def test_every_built_in_scheme_explains_itself():
    assert BUILT_IN_EXPLANATIONS.keys() == BUILT_IN


@pytest.mark.parametrize(
    "variant",
    [
        *(f"paper {each}" for each in (QOS, "", MIMO, MESH, f"{MIMO} {QOS}", f"{MIMO} {MESH}", f"{MESH} {QOS}")),
        *(f"fast {each}" for each in ("", QOS, MIMO, MESH)),
        *(f"dinkelbach {each}" for each in ("", QOS)),
        *("wmmse", f"wmmse {MIMO}", "power-mrt", "power-random", "optimum --set starts=2", "admm"),
        "paper --set antennas=8 --set subspace=true",
    ],
)
@pytest.mark.slow_after(1)
def test_each_formula_gives_the_values_under_it(projector, report_of, variant):
    path = report_of(f"solve --scheme {variant} {UNEQUAL} --set max_rounds=6")
    page, result = projector(path), coordee.load_run(path.parent)
    problem, progress = record_of(result).problem, record_of(result).progress
    state, checked = State(problem, result.precoders), set()
    row = int(abs(progress.rates_nat_per_s_hz - state.rates).sum(axis=1).argmin())  # where the answer was in use
    nu = multipliers(problem, progress.rates_nat_per_s_hz[: row + 1]) if QOS in variant else None
    sent = [each for each in messages_in(page, row + 1) if each[1] != "controller"]
    for formula, sender, receiver, values in sent:
        bs = int(sender.removeprefix("BS "))
        truth = worked_out(state, bs, nu)
        if variant == "admm" and "target [× noise]" in values:
            to_all = [each[3]["target [× noise]"] for each in sent if each[1] == sender and "done" in each[3]]
            targets = np.array([sum(each[n][0] for each in to_all if n in each) for n in range(problem.users)])
            d = 1 + state.caused_by(bs).ravel() / problem.noise_w + targets
            signal = abs(state.wanted.ravel()) ** 2 / problem.noise_w
            truth["price [1/noise]"] = ("α·signal/(d·(signal + d))", problem.weights * signal / (d * (signal + d)))
        for symbol in values.keys() - {"trapped", "done", "target [× noise]"}:
            text, expected = truth[symbol]
            # A step of a mesh also has reports to the controller, but the formula is that of its commonest message.
            assert text in formula or (MESH in variant and receiver == "controller")
            for user, value in values[symbol].items():
                if (
                    symbol.startswith("price")
                    and nu is not None
                    and state.rates[user] < 1.5 * problem.floors_nat_per_s_hz[user]
                ):
                    assert "(α + ν)·s·|μ|²" in formula and value[0].real > 0.99 * expected[user].real.item()
                else:
                    assert_near(value, expected if user is None else expected[user])
                checked.add(symbol)
    assert len(checked) >= 4


@pytest.mark.parametrize("variant", ["paper", f"paper {QOS}", f"paper {MIMO}", "wmmse", "dinkelbach", "power-mrt"])
@pytest.mark.slow
def test_the_displayed_update_gives_the_next_rounds_powers(projector, report_of, variant):
    path = report_of(f"solve --scheme {variant} {UNEQUAL} --set max_rounds=6")
    page, record = projector(path), record_of(coordee.load_run(path.parent))
    problem, progress, alpha = record.problem, record.progress, record.problem.weights
    own = problem.channels[problem.serving, range(problem.users)].reshape(problem.users, problem.user_antennas, -1)
    modes = np.linalg.svd(own, full_matrices=False)[2].conj()
    state = State(problem, modes * np.sqrt(problem.power_max_w[0] / 2 / problem.user_antennas))  # MRT
    orders = [each for exchange in (0, 1) for each in messages_in(page, exchange) if each[1] == "controller"]
    eta = [values["η [nat/J/Hz]"][None][0].real for *_, values in orders if "η [nat/J/Hz]" in values][-1]
    formula, weight = orders[-1][0], "(α + ν)" if QOS in variant else "α"
    if variant == "power-mrt":
        assert formula.startswith("p = α·(1 − 1/s)/(ηξ + λ + Σ α·s·|μ|²·|hᴴv|²)")
        gains = state.covariances[..., 0, 0].real / (problem.power_max_w[0] / 2)
        costs = eta * problem.pa_inefficiency + gains @ (alpha * state.usu.ravel().real)
        powers_w = (alpha * -np.expm1(-state.rates) / costs).reshape(problem.cells, 2).sum(axis=1)
    else:
        scalar = f"w = {weight}·s·μ·(Σ {weight}·s·|μ|²·hhᴴ + (ηξ + λ)I)⁻¹·h"
        assert ("W = α·(Σ α·HᴴUSUᴴH + (ηξ + λ)I)⁻¹·HᴴUS" if problem.streams else scalar) in formula
        nu = multipliers(problem, [state.rates]) if QOS in variant else 0
        powers_w = state.powers_after_update(eta, alpha + nu)
    assert np.minimum(powers_w, problem.power_max_w) == pytest.approx(progress.tx_power_w[1], rel=3e-3)
    if variant == "dinkelbach":
        assert "η = Σ α·rate / (ξ·Σ‖w‖² + static power)" in formula
        assert eta == pytest.approx(progress.ee_nat_per_j_hz[0], rel=1e-3)


@pytest.mark.slow
def test_tracks_first_means_are_those_of_its_first_precoders(projector, report_of):
    path = report_of(f"solve --scheme track {UNEQUAL} --set speed_kmh=0 --set duration_s=0.02 --set latency_s=0.002")
    page, result = projector(path), coordee.load_run(path.parent)
    state = State(record_of(result).problem, result.precoders_by_slot[0])
    reports = list(messages_in(page, 1))
    assert len(reports) == 3
    for formula, sender, _, values in reports:
        caused = state.caused_by(int(sender[-1])).ravel().real
        signal, disturbance = abs(state.wanted.ravel()) ** 2, caused + state.problem.noise_w  # nothing received yet
        prices = state.problem.weights * signal / disturbance / (signal + disturbance)
        assert all(
            text in formula for text in ("running mean of α·s·|μ|²", "running mean of √", "as it was last received")
        )
        for symbol, expected in (("mean price [1/W]", prices), ("mean interference [W]", caused)):
            assert_near(np.concatenate([*values[symbol].values()]), expected[[*values[symbol]]])


@pytest.mark.slow
def test_central_shows_the_channels_and_precoders_as_complex_numbers(projector, report_of):
    path = report_of("solve --scheme central --set solver=fast")
    page, result = projector(path), coordee.load_run(path.parent)
    first = {"channels": record_of(result).problem.channels[0, 0], "precoders": result.precoders[0]}
    for symbol, truth in first.items():
        text = page.locator("#messages .values").first
        assert text.inner_text().startswith(symbol) and not page.inner_text("#formula")
        assert_near([complex(each.replace("−", "-")) for each in text.locator(".entry").all_inner_texts()], truth[:3])
        page.keyboard.press("ArrowRight")
