"""Tiny versions of every network, for tests of the training loop. As a script, it trains some in this process."""

import sys
from pathlib import Path

import torch
from safetensors.torch import save_file

from climbridge.data.datasets import demo
from climbridge.data.datasets.maxima_sources import DemoMaxima
from climbridge.data.datasets.mountain_coast import world
from climbridge.evaluation.extremes import fit_to
from climbridge.models import GEVMLP, UNIT, GEVTransformer, GEVUNet, PaperUNIT, Refiner, SuperResolution
from climbridge.training import Trainer

MODELS = {
    "unit": lambda: UNIT(width=4, batch_size=4, tile=6),
    "refiner": lambda: Refiner(width=4, batch_size=4, tile=6),
    "unit_paper": lambda: PaperUNIT(width=4, blocks=1),
    "unit_paper_tiles": lambda: PaperUNIT(width=4, blocks=1, tile=6),
    "superres": lambda: SuperResolution(width=4, batch_size=2),
    "gev_mlp": lambda: GEVMLP(width=4, batch_size=64),
    "gev_sampled": lambda: GEVMLP(width=4, batch_size=64, loss="sampled_crps", shape="local"),
    "gev_likelihood": lambda: GEVMLP(width=4, batch_size=64, loss="likelihood", levels=None, shape="fixed"),
    "gev_censored": lambda: GEVMLP(width=4, batch_size=64, loss="crps", censor=0.5, architecture="report"),
    "gev_unet": lambda: GEVUNet(width=4, batch_size=64, patch=8),
    "gev_report": lambda: GEVUNet(width=4, batch_size=64, architecture="report"),
    "gev_transformer": lambda: GEVTransformer(width=8, batch_size=64, patch=12),
}


def fit(name):
    if name == "superres":
        return MODELS[name]().fit(
            *(world.simulate((2001, 2001), (16, 20), model=model, seed=0) for model in (False, True))
        )
    if not name.startswith("gev"):
        pair = (demo.simulate((1991, 1992), (8, 8), model=model, seed=0)[["pr", "tas"]] for model in (False, True))
        return MODELS[name]().fit(*pair)
    last_year = 2009 if name == "gev_censored" else 2002
    source = DemoMaxima(
        predictors=["elevation"], coarse_predictors=["tas"], neighbours=1, factor=6, split="region", folds=5, fold=0,
        years=(2000, last_year), future_years=None, return_periods=[10], shape=(12, 18), seed=0,
    )  # fmt: skip
    return fit_to(source.open(), MODELS[name]())


def job(folder, name="unit_paper", steps=60):
    trainer = Trainer(max_steps=steps, device="cpu", checkpoint_every=1, log_every=1, validate_every=30, threads=1)
    with trainer.at(folder):
        fit(name)


if __name__ == "__main__":
    folder, names = Path(sys.argv[1]), sys.argv[2:]
    for name in names:
        trainer = Trainer(max_steps=4, threads=1, device="cpu", validate_every=4)
        with trainer.at(folder / name):
            network = fit(name)._network
        save_file(network.state_dict(), folder / f"{name}-{trainer.place().rank}.safetensors")
    assert torch.distributed.is_initialized()
