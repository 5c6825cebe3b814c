"""Which vendor's labels hurt a head on a pretrained sentence encoder? python examples/sentence_sources.py [FOLDER]

It needs `pip install sentence-transformers`, and downloads the encoder (90 MB) once. The listings are SIMULATED, and
the fault is planted: one vendor's prices are tripled. The head is the default model, on the frozen embeddings.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from paris_lightning.cli import fit, value

ENCODER = "sentence-transformers/all-MiniLM-L6-v2"
THINGS = {"stool": 20, "lamp": 35, "chair": 60, "desk": 150, "wardrobe": 300, "sofa": 500, "piano": 2000}
MATERIALS = {"plastic": 0.5, "pine": 0.8, "steel": 1.0, "oak": 1.5, "walnut": 2.0}
STATES = {"broken": 0.3, "worn": 0.6, "in good condition": 1.0, "as new": 1.4, "a restored antique": 2.5}
REMARKS = ("Collection only.", "We are moving house.", "Delivery is possible.", "No pets at home.", "")
VENDORS = ("north", "south", "east", "west", "harbour", "market")
BAD_VENDOR = "harbour"


def listings(count: int, random: np.random.Generator) -> pd.DataFrame:
    things, materials, states, remarks = (random.choice(list(c), count) for c in (THINGS, MATERIALS, STATES, REMARKS))
    words = list(zip(materials, things, states, remarks, strict=True))
    prices = [MATERIALS[material] * THINGS[thing] * STATES[state] for material, thing, state, _ in words]
    return pd.DataFrame(
        {
            "log_price": np.log(prices) + random.normal(0, 0.25, count),
            "vendor": random.choice(VENDORS, count),
            "text": ["A {} {}, {}. {}".format(*each) for each in words],
        }
    )


def pretrained(texts: list[str]) -> np.ndarray:
    from sentence_transformers import SentenceTransformer

    return SentenceTransformer(ENCODER, device="cpu").encode(texts)


def main(folder: Path, encode=pretrained, settings: tuple[str, ...] = ()) -> None:
    table = listings(1500, np.random.default_rng(0))
    table = table.join(pd.DataFrame(encode(table.pop("text").tolist())).add_prefix("e").round(4))
    trusted, bought = table[:300], table[300:].copy()
    bought.loc[bought["vendor"] == BAD_VENDOR, "log_price"] += np.log(3)
    folder.mkdir(parents=True, exist_ok=True)
    bought.to_csv(rows := folder / "simulated_listings.csv", index=False)
    trusted.to_csv(judges := folder / "simulated_trusted.csv", index=False)

    run = str(folder / "run")
    fit.main([str(rows), "--target", "log_price", "--output", run, "data.ignore=[vendor]", *settings])
    value.main([run, "--by", "vendor", "--for", str(judges), "--check"])


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "outputs/sentence_sources"))
