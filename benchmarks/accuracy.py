"""Score the methods on the real corridors, as Markdown: python benchmarks/accuracy.py"""

import time

import numpy as np
from core import milliseconds, workload
from roads import CAMERA_DAYS, DAYS, MILE, camera, load, rmse

from asm_core import Parameters, fit, smooth
from asm_core.fitting.withholding import interleaved, thinned
from asm_core.smoothing.linear import interpolate

# Each lane's RMSE by Ji et al., arXiv 2602.02072, with parameters fitted to that day's cameras.
ASMX = {"2024-07-09": (12.17, 10.42, 9.69, 10.74)}


def row(*cells):
    print(
        "| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells) + " |",
        flush=True,
    )


def header(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def withheld(x, t, v, q, folds):
    """Estimates of speed and flow at the hidden stations, which the fit does not see either."""
    found = {}
    for fold in folds:
        hidden, rest = fold.stations, np.setdiff1d(np.arange(len(x)), fold.stations)
        data, flow = (x[rest], t, v[rest]), {"flow": q[rest]}
        fields = {
            "paper": smooth(*data, x[hidden], t, others=flow),
            "isotropic": smooth(*data, x[hidden], t, Parameters().isotropic(), flow),
            "tuned": fit(*data, method="tuned_asm").predict(*data, x[hidden], t, flow),
            "fitted": fit(*data, flow).predict(*data, x[hidden], t, flow),
        }
        arrays = {name: field.speed_kmh for name, field in fields.items()} | {
            f"{name} flow": field.others["flow"] for name, field in fields.items()
        }
        arrays |= {
            name: interpolate(x[rest], values[rest], x[hidden], np.full(len(hidden), -1))
            for name, values in (("linear", v), ("linear flow", q))
        }
        arrays |= {"low": fields["fitted"].speed_low_kmh, "high": fields["fitted"].speed_high_kmh}
        for name, values in arrays.items():
            found.setdefault(name, np.full(v.shape, np.nan))[hidden] = values
    return found


def four_folds(days):
    header(
        "Day",
        "Paper's ASM",
        "Isotropic",
        "Linear",
        "Tuned ASM",
        "`fit`",
        "Ratio",
        "In band",
        "Flow: ASM",
        "linear",
        "`fit`",
    )
    ratios = []
    for name, (x, t, v, q) in days.items():
        found = withheld(x, t, v, q, interleaved(np.arange(len(x)), 4))
        truth = np.where(np.isnan(found["linear"]), np.nan, v)
        errors = [rmse(found[method], truth) for method in ("paper", "isotropic", "linear", "tuned", "fitted")]
        ratios.append(errors[-1] / min(errors[0], errors[2]))
        inside = ((found["low"] <= truth) & (truth <= found["high"]))[~np.isnan(truth)].mean()
        row(
            name,
            *errors,
            f"{ratios[-1]:.3f}",
            f"{inside:.1%}",
            *(round(rmse(found[f"{method} flow"], q)) for method in ("paper", "linear", "fitted")),
        )
    print(f"\nGeometric mean of the ratio: {np.exp(np.mean(np.log(ratios))):.3f}")


def spacing(days):
    header("Day", "Kept", "Spacing, km", "Paper's ASM", "Isotropic", "Linear", "`fit`")
    for name in list(days)[1::2]:
        x, t, v, q = days[name]
        for share in (0.5, 0.35, 0.2):
            folds = thinned(np.arange(len(x)), share, 0)
            found, gap = withheld(x, t, v, q, folds), float(np.ptp(x) / (len(x) - len(folds[0].stations) - 1))
            row(
                name,
                f"{share:.0%}",
                gap,
                *(rmse(found[method], v) for method in ("paper", "isotropic", "linear", "fitted")),
            )


def cameras():
    header("Day", "Lane", "Paper's ASM", "Linear", "`fit`", "Ratio", "ASMx", "Ratio to ASMx")
    ratios = {}
    for day in CAMERA_DAYS:
        at_km, at_s, truth = camera(day)
        for lane, true_speed in enumerate(truth):
            x, t, v, _ = load("i24-west", day, lane + 1)
            near = (-x / MILE > 58.7) & (-x / MILE < 62.7)
            data = x[near], t, v[near]
            paper = rmse(smooth(*data, at_km, at_s).speed_kmh, true_speed)
            between = interpolate(x[near], v[near], at_km, np.full(len(at_km), -1))
            linear = rmse(np.array([np.interp(at_s, t, speeds) for speeds in between]), true_speed)
            ours = rmse(fit(*data).predict(*data, at_km, at_s).speed_kmh, true_speed)
            ratio = ours / min(paper, linear)
            ratios.setdefault(day, []).append(ratio)
            theirs = "", ""
            if day in ASMX:
                ratios.setdefault(f"{day}, to ASMx", []).append(ours / ASMX[day][lane])
                theirs = ASMX[day][lane], f"{ours / ASMX[day][lane]:.3f}"
            row(day, lane + 1, paper, linear, ours, f"{ratio:.3f}", *theirs)
    print("\nMean ratios: " + "; ".join(f"{name}: {np.mean(listed):.3f}" for name, listed in ratios.items()))


def cost(days):
    header("Day", "Method", "c_cong", "c_free", "`fit`, s", "Its grid, ms", "ASM grid, ms", "Ratio")
    for name, (x, t, v, *_) in (days | {"simulated, 170 stations at 30 s": workload()}).items():
        start = time.perf_counter()
        model = fit(x, t, v)
        seconds, grid = time.perf_counter() - start, (x, t, v, np.arange(x[0], x[-1], 0.1), t)
        ours, paper = milliseconds(lambda: model.predict(*grid)), milliseconds(lambda: smooth(*grid))  # noqa: B023
        row(
            name,
            model.method,
            *(f"{c:.1f}" if c else "cannot tell" for c in (model.waves.c_cong_kmh, model.waves.c_free_kmh)),
            seconds,
            ours,
            paper,
            f"{ours / paper:.1f}",
        )


if __name__ == "__main__":
    loaded = {" ".join(day): load(*day) for day in DAYS}
    four_folds(loaded)
    cameras()
    cost(loaded)
    spacing(loaded)
