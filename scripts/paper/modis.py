"""The MODIS protocol (section 4.3): keep 4,000 cells of a scene at random, and predict all the others."""

from collections.abc import Sequence
from pathlib import Path

from paper.tables import HEADINGS, print_table, score_cells, summary

from modis_warp import evaluate, open_scene

OBSERVED = 4000
# On the paper's two scenes, by our name for each model.
PUBLISHED_CRPS = {
    "gp": (13.77, 21.47),
    "frk": (14.72, 21.94),
    "sdsp-rbf": (13.97, 20.81),
    "sdsp": (12.55, 19.65),
}


def protocol(path: Path, seeds: Sequence[int], models: Sequence[str], effort: str) -> None:
    """Different scenes compare only by ratios, so kriging is always among the models."""
    scene, names = open_scene(path), list(dict.fromkeys(["gp", *models]))
    evaluations = [
        evaluate(scene, models=names, observed=OBSERVED, effort=effort, seed=seed).scores for seed in seeds
    ]
    rows = []
    for name in names:
        # A model whose fit broke down is missing from that evaluation, which has said so.
        fitted = [scores for scores in evaluations if name in scores and "gp" in scores]
        if fitted:
            ratios = [scores[name]["crps"] / scores["gp"]["crps"] for scores in fitted]
            published = zip(PUBLISHED_CRPS.get(name, ()), PUBLISHED_CRPS["gp"], strict=False)
            theirs = ", ".join(f"{crps / kriging:.2f}" for crps, kriging in published)
            rows.append(
                [name, *score_cells([scores[name] for scores in fitted], 3), summary(ratios, 2), theirs]
            )
    header = ["Model", *HEADINGS.values(), "CRPS over gp's", "The same on the paper's two scenes"]
    print_table(f"{Path(*path.parts[-2:])}, effort {effort} (seeds: {len(seeds)})", header, rows)
