"""A column of prose, as one input: what a ridge regression on its words makes of the label."""

import math
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from itertools import chain, count
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import ColumnNotes
from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Rows, Split
from paris_lightning.tables.encoders.base import Column, ColumnEncoder
from paris_lightning.tables.parsing.dtypes import as_labels
from paris_lightning.tables.splits import can_split, cross_splits

TREATMENT = "Read as text, and used only if its words tell of the target"
MIN_ROWS = 50
MIN_UNIQUE_SHARE = 0.3
"""A column is prose if it has so many rows, this share of them is unique, and most cells have several words."""
SAMPLE_CELLS = 500
"""The last of those tests reads at most so many cells."""
MAX_CHARACTERS = 2000
"""The rest of a longer cell is not read."""
CHUNK_CELLS = 10_000
"""So many cells are split into terms at a time."""
MAX_TERMS = 40_000
"""The vocabulary holds so many of the commonest terms."""
MAX_VOCABULARY_CELLS = 50_000
"""The terms are counted in at most so many cells."""
PIECE_LENGTH = 4
"""The pieces of a word are its character n-grams of this length."""
PENALTIES = (0.5, 1.5, 5.0, 15.0)
FOLDS = 10
"""The training rows' inputs are cross-fitted in so many folds."""
TUNING_FOLDS = 3
"""So many of the folds together choose the penalty."""
MIN_T = 3.0
"""The text is used if its out-of-fold predictions correlate with the labels by so many standard errors."""
UNSPACED_SCRIPTS = ("CJK", "HIRAGANA", "KATAKANA", "THAI", "LAO", "KHMER", "MYANMAR", "TIBETAN")


@storable
@dataclass(frozen=True)
class Text(ColumnEncoder):
    """A cell's input is Σ idf · weight / √Σ idf² over its distinct terms. Until it has learned, it is 0."""

    terms: list[str]
    idf: np.ndarray
    """The inverse document frequency of each term."""
    weights: np.ndarray
    offset: float = 0.0
    is_noise: bool = False
    """Whether the labels showed that it tells nothing. The column is then left out."""
    max_characters: int = MAX_CHARACTERS
    piece_length: int = PIECE_LENGTH

    @classmethod
    def fit(cls, column: Column, notes: ColumnNotes) -> "Text | None":
        if not (column.is_text or is_prose(column)):
            return None
        notes.add(TREATMENT, column.name)
        return cls(terms=[], idf=np.zeros(0), weights=np.zeros(0))

    @property
    def width(self) -> int:
        return 0 if self.is_noise else 1

    def inputs(self, column: Column, notes: ColumnNotes) -> Iterator[np.ndarray]:
        codes, cells = as_labels(column.values)
        scores: np.ndarray = np.zeros(len(cells))
        for start in range(0, len(cells) if self.terms else 0, CHUNK_CELLS):
            chunk = cells[start : start + CHUNK_CELLS]
            cell_of, term_of, values = self._entries(chunk)
            scores[start : start + CHUNK_CELLS] = np.bincount(cell_of, values * self.weights[term_of], len(chunk))
        yield scores[codes] + self.offset

    def learn(self, column: Column, train: Rows) -> tuple["Text", np.ndarray]:
        """Fit the ridge regression. If it has no clear skill out of fold, the column is left out."""
        from scipy.sparse import csr_array

        codes, cells = as_labels(column.values)
        stride = len(codes) // MAX_VOCABULARY_CELLS + 1
        idf = self._vocabulary(cells[codes[::stride]])
        noise = replace(self, is_noise=True), np.zeros((len(train), 0))
        if not idf or not can_split(train) or not np.ptp(train.y):
            return noise
        encoder = replace(self, terms=list(idf), idf=np.array(list(idf.values()), np.float32))
        cell_of, term_of, values = encoder._entries(cells)
        by_cell = csr_array((values, (cell_of, term_of)), shape=(len(cells), len(idf)))
        z, weights = _targets_and_weights(train)
        regression = _Regression(by_cell[codes], z, weights)
        splits = cross_splits(train, FOLDS, 1 / FOLDS)
        penalty = regression.choose_penalty(splits)
        out_of_fold = np.zeros(len(z))
        for rows, held in splits:
            out_of_fold[held] = regression.predict(rows, held, penalty)
        spread = out_of_fold.std()
        products = weights * out_of_fold * z
        if spread < 1e-9 or products.mean() < MIN_T * products.std() / math.sqrt(len(z)):
            return noise
        whole = regression.fit(np.arange(len(z)), penalty)
        term_weights = (whole.coef_ / spread).astype(np.float32)
        learned = replace(encoder, weights=term_weights, offset=float(whole.intercept_ / spread))
        return learned, out_of_fold[:, None] / spread

    def _entries(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the nonzero entries (cell, term, value) of the cells' idf vectors, each scaled to length 1."""
        cell_of, term_of = self._occurrences(cells, self._places)
        values = self.idf[term_of].astype(float)
        lengths = np.sqrt(np.bincount(cell_of, values**2, len(cells)))
        return cell_of, term_of, values / lengths[cell_of]

    @cached_property
    def _places(self) -> dict[str, int]:
        return _Places((term, place) for place, term in enumerate(self.terms))

    def _vocabulary(self, cells: np.ndarray) -> dict[str, float]:
        """The commonest of the terms that occur in several cells, each with its inverse document frequency."""
        places: dict[str, int] = defaultdict(count().__next__)
        counts = np.bincount(self._occurrences(cells, places)[1])
        terms = list(places)
        commonest = np.argsort(-counts, kind="stable")[: min(MAX_TERMS, np.count_nonzero(counts > 1))]
        return {terms[place]: math.log((1 + len(cells)) / (1 + counts[place])) + 1 for place in commonest}

    def _occurrences(self, cells: np.ndarray, places: Mapping[str, int]) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's position beside the place of each of its distinct terms. A term of the place -1 is left out.

        The terms are words, pairs of words, and pieces of words, by which misspelt and inflected ones still match.
        Each different word, and each different pair, is looked up once.
        """
        by_cell = [_words_of(cell[: self.max_characters]) for cell in cells]
        word_of, words = pd.factorize(np.fromiter(chain.from_iterable(by_cell), object))
        cell_of_word = np.repeat(np.arange(len(cells)), [len(each) for each in by_cell])

        by_word = [(word, *_pieces(word, self.piece_length)) for word in words]
        word_terms = np.fromiter(map(places.__getitem__, chain.from_iterable(by_word)), int)
        sizes = np.array([len(each) for each in by_word], int)
        repeats = sizes[word_of]
        shifts = np.cumsum(sizes)[word_of] - np.cumsum(repeats)  # from a place in the result to one in `word_terms`
        of_words = word_terms[np.arange(repeats.sum()) + np.repeat(shifts, repeats)]

        has_next = np.flatnonzero(np.diff(cell_of_word) == 0)
        pair_of, pairs = pd.factorize(word_of[has_next] * len(words) + word_of[has_next + 1])
        first, second = np.divmod(pairs, len(words))
        of_pairs = np.fromiter(map(places.__getitem__, words[first] + " " + words[second]), int)[pair_of]

        cell_of = np.concatenate([np.repeat(cell_of_word, repeats), cell_of_word[has_next]])
        term_of = np.concatenate([of_words, of_pairs])
        keys = np.sort((cell_of << 32 | term_of)[term_of >= 0])
        distinct = keys[np.diff(keys, prepend=-1) > 0]
        return (distinct >> 32).astype(np.int32), distinct.astype(np.int32)


class _Places(dict[str, int]):
    """The place of each term in the vocabulary, and -1 for any other."""

    def __missing__(self, term: str) -> int:
        return -1


@dataclass(frozen=True)
class _Regression:
    """A weighted ridge regression of `z` on the sparse matrix `x`, of shape (rows, terms)."""

    x: Any
    z: np.ndarray
    weights: np.ndarray

    def fit(self, rows: np.ndarray, penalty: float) -> Any:
        from sklearn.linear_model import Ridge

        return Ridge(penalty, solver="sparse_cg", tol=1e-3).fit(self.x[rows], self.z[rows], self.weights[rows])

    def predict(self, rows: np.ndarray, held: np.ndarray, penalty: float) -> np.ndarray:
        """Fit on `rows`, and predict the `held` ones."""
        return self.fit(rows, penalty).predict(self.x[held])

    def choose_penalty(self, splits: list[Split]) -> float:
        """Return the one of `PENALTIES` with the least squared error on the first few folds."""
        held = np.unique(np.concatenate([rows for _, rows in splits[:TUNING_FOLDS]]))
        rest = np.setdiff1d(np.arange(len(self.z)), held)
        if not len(rest):
            rest = splits[0][0]

        def squared_error(penalty: float) -> float:
            errors = self.predict(rest, held, penalty) - self.z[held]
            return self.weights[held] @ errors**2

        return min(PENALTIES, key=squared_error)


def _targets_and_weights(train: Rows) -> tuple[np.ndarray, np.ndarray]:
    """What the regression learns: the rates, winsorised, warped and standardised. The weights have a mean of 1."""
    rates = train.y / train.row_exposure
    rates = rates.clip(*np.quantile(rates, [0.002, 0.998]))
    warped = Warp.smooth(rates)(rates)
    weights = train.row_weights * train.row_exposure
    standardised = (warped - np.average(warped, weights=weights)) / (warped.std() or 1)
    return standardised, weights / weights.mean()


def _words_of(cell: str) -> list[str]:
    """In a script that has no spaces, each character counts as a word."""
    folded = unicodedata.normalize("NFKC", cell).casefold()
    return folded.translate(_SPACING).split()


@cache
def _add_spaces(character: str) -> str:
    """A space for all but letters, accents and digits. A character of an unspaced script gets one on each side."""
    if unicodedata.category(character)[0] not in "LMN":
        return " "
    return f" {character} " if unicodedata.name(character, "").startswith(UNSPACED_SCRIPTS) else character


class _Spacing(dict[int, str]):
    """`_add_spaces` as a table for `str.translate`."""

    def __missing__(self, code: int) -> str:
        return self.setdefault(code, _add_spaces(chr(code)))


_SPACING = _Spacing()


@lru_cache(100_000)
def _pieces(word: str, length: int) -> tuple[str, ...]:
    padded = f"<{word}>"
    return tuple(f"#{padded[start : start + length]}" for start in range(len(padded) - length + 1))


def is_prose(column: Column) -> bool:
    if column.kind != "category" or column.protected:
        return False
    codes, cells = as_labels(column.values)
    counts = np.bincount(codes, minlength=len(cells)) * (cells != "")
    if counts.sum() < MIN_ROWS or (counts == 1).sum() < MIN_UNIQUE_SHARE * counts.sum():
        return False
    present = cells[counts > 0]
    sample = present[:: len(present) // SAMPLE_CELLS + 1]
    return bool(np.mean([_has_several_words(cell) for cell in sample]) > 0.5)


def _has_several_words(cell: str) -> bool:
    """Codes and addresses on the web have none: they are parted by marks, and not by spaces."""
    characters = []
    for character in cell:
        spaced = _add_spaces(character)
        is_unspaced_script = len(spaced) > 1
        characters.append(spaced if is_unspaced_script else character)
    parts = "".join(characters).split()
    words = [part for part in parts if any(map(str.isalpha, part)) and not any(map(str.isdigit, part))]
    return len(words) > 1
