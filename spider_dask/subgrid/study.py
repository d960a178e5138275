"""The data, the subgrid fields and their models, checked against each other before any work."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod

from spider_dask.data.given import with_inputs
from spider_dask.data.source import Source
from spider_dask.errors import SpiderError
from spider_dask.integrals.blockwise import Index
from spider_dask.integrals.bounds import Bounds
from spider_dask.integrals.reading import Access
from spider_dask.integrals.vocabulary import given_names, subgrid_fields, vocabulary_of
from spider_dask.settings import Settings
from spider_dask.subgrid.cases import Case, cases_of
from spider_dask.subgrid.models import Model, Target, standard_target, typed_model
from spider_dask.subgrid.program import Program
from spider_dask.subgrid.recipe import Recipe
from spider_dask.subgrid.stresses import Stresses
from spider_dask.subgrid.tasks import Compared, Work
from spider_dask.subgrid.tiles import Tiling
from spider_dask.terms.parse import parse_term
from spider_dask.terms.term import Term, Vocabulary

# The search tries every set of up to four terms.
_MOST_TERMS = 30


@dataclass(frozen=True, eq=False)
class Study:
    cases: Sequence[Case]
    vocabulary: Vocabulary
    # The stress comes first.
    targets: Sequence[Target]
    # The terms that the user added to the libraries.
    added: Sequence[str]

    @property
    def sources(self) -> list[Source]:
        return [source for case in self.cases for source in case.sources]

    @property
    def values(self) -> int:
        return sum(prod(each.layout.shape) * len(each.layout.components) for each in self.sources)

    def fitting(self, case: Case, memory: int) -> Work:
        """The pass over the sample: products of each library, and the sums of the dynamic model."""
        recipe, germano, libraries = self._recipe(case), {}, {}
        for target in self.targets:
            own = Stresses(recipe, target, case.layout)
            terms = [[(own.term(text), 1.0)] for text in target.library]
            libraries[f"library of {target.name}"] = Compared(own.truth, own.slope, terms)
            resolved, modelled = own.germano()
            germano[target.name] = Compared(resolved, own.slope, [[(modelled, 1.0)]])
        return _work(case, recipe, germano, libraries, lambda _: case.sample(), memory)

    def scoring(self, case: Case, models: Mapping[str, Sequence[Model]], memory: int) -> Work:
        """The pass over every point. The last model of each field is the truth itself."""
        recipe, compared = self._recipe(case), {}
        for target in self.targets:
            own = Stresses(recipe, target, case.layout)
            terms = [
                [(own.term(text), c) for text, c in each.terms] for each in models[target.name]
            ]
            terms.append([(own.truth, 1.0)])
            compared[target.name] = Compared(own.truth, own.slope, terms)
            if own.has_enstrophy:
                compared[f"enstrophy of {target.name}"] = Compared(
                    own.vorticity_flux(own.truth),
                    own.vorticity_slope,
                    [[(own.vorticity_flux(vector), c) for vector, c in each] for each in terms],
                )
        return _work(case, recipe, compared, {}, case.blocks, memory)

    def _recipe(self, case: Case) -> Recipe:
        return Recipe(self.vocabulary, case.layout.width_symbols)


def _work(
    case: Case,
    recipe: Recipe,
    by_height: Mapping[str, Compared],
    in_pairs: Mapping[str, Compared],
    blocks: Callable[[Sequence[int]], Iterable[tuple[Index, Bounds]]],
    memory: int,
) -> Work:
    outputs = [node for each in (*by_height.values(), *in_pairs.values()) for node in each.nodes]
    programs, tilings = dict[bytes, Program](), []
    for source in case.sources:
        lines = case.lines(source)
        # Snapshots share one program.
        if (times := lines[0].points.tobytes()) not in programs:
            programs[times] = Program.of(recipe.steps, outputs, lines)
        # A filter has smeared whatever spikes and lost blocks the screen could find.
        access = replace(Access.to(source, skip_damaged=True), is_screened=False)
        tilings.append(Tiling(programs[times], access, memory))
    placed = dict(blocks(tilings[0].program.halo))
    return Work(tilings, placed, case.height_axis, by_height, in_pairs)


def study_of(
    sources: Sequence[Source],
    relations: Mapping[str, str],
    terms: Sequence[str],
    periodic: Sequence[str] | None,
) -> Study:
    """`relations` are typed closures by name, and `terms` are added to the libraries."""
    cases = cases_of(sources, periodic)
    layout, filters = cases[0].layout, [each.filter.widths for each in cases]
    if taken := cases[0].filter.symbols.keys() - layout.width_symbols.keys():
        raise SpiderError(
            f"The data has a field called {min(taken)}, which is the name of the filter's width; "
            "rename it with --scalar."
        )
    subgrid = subgrid_fields(layout)
    typed = [typed_model(name, text, list(subgrid)) for name, text in relations.items()]
    targets = []
    for name, carried in subgrid.items():
        target = standard_target(name, carried, filters, layout.space)
        own = [model for subject, model in typed if subject == name]
        targets.append(replace(target, models=(*target.models, *own)))
    texts = [*(text for each in targets for text in each.texts), *terms]
    settings = Settings.of({"library": "none", "terms": list(dict.fromkeys(texts))})
    given = given_names(sources[0], settings)
    # The widths come after all that is read, and are never read themselves.
    read = [name for name in given if name not in layout.width_symbols]
    cases = [replace(c, sources=tuple(with_inputs(s, read) for s in c.sources)) for c in cases]
    vocabulary = vocabulary_of(with_inputs(cases[0].sources[0], given).layout, settings, given)
    return Study(cases, vocabulary, _with_terms(targets, terms, vocabulary), tuple(terms))


def _with_terms(
    targets: Sequence[Target], texts: Sequence[str], vocabulary: Vocabulary
) -> list[Target]:
    """A term goes to each subgrid field of its rank, unless it holds only other carried fields."""
    if len(texts) > _MOST_TERMS:
        raise SpiderError(f"The search takes up to {_MOST_TERMS} further terms; give fewer.")
    subjects = [parse_term(each.name, vocabulary) for each in targets]
    added = [parse_term(text, vocabulary) for text in texts]
    for term in added:
        _require_usable(term, subjects, subjects, vocabulary)
    widened = []
    for target, subject in zip(targets, subjects, strict=True):
        for text in target.texts:
            _require_usable(parse_term(text, vocabulary), [subject], subjects, vocabulary)
        own = (term.name for term in added if term.rank == subject.rank)
        widened.append(replace(target, library=tuple(dict.fromkeys([*target.library, *own]))))
    return widened


def _require_usable(
    term: Term, meant_for: Sequence[Term], subgrid: Sequence[Term], vocabulary: Vocabulary
) -> None:
    if all(term.rank != each.rank for each in meant_for):
        ranks = " and ".join(f"{each.name} has rank {each.rank}" for each in meant_for)
        raise SpiderError(f"The term '{term.name}' has rank {term.rank}, and {ranks}; correct it.")
    held = {each.component for jet in term.jets for each in vocabulary.jets_behind(jet)}
    for subject in subgrid:
        if held & {jet.component for jet in subject.jets}:
            raise SpiderError(
                f"The term '{term.name}' holds {subject.name}, which a simulation would not know; "
                "write a closure in the filtered fields alone."
            )
