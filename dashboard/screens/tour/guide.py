"""Where the tour stands, and how it moves the page."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from dashboard.screens.links import restore, snapshot
from dashboard.screens.tour import findings
from dashboard.screens.tour.echo import decays
from dashboard.screens.tour.steps import MODELS, STEPS, Step
from dashboard.screens.workbench.runs import same_physics
from dashboard.screens.workbench.store import Bookmark, Store
from dashboard.shell.link import Snapshot
from dashboard.shell.runner import Answer
from dashboard.shell.state import State, held
from nmcore.arrays import Floats


class Guide(State):
    """It follows `store.tour`, which a link may set too. `earlier` is what the step found before its action."""

    acted: bool = held(False)
    earlier: str = held("")

    def __init__(self, store: Store) -> None:
        super().__init__(store.session)
        self._store = store
        self.sampling = Answer(store.session)
        # What the user had, and a link does not hold.
        self._aside: dict[str, object] = {}
        self._placed: Bookmark | None = None
        store.param.watch(self._resume, "tour")

    @property
    def index(self) -> int:
        return min(self._store.tour.step, len(STEPS) - 1) if self._store.tour else 0

    @property
    def step(self) -> Step:
        return STEPS[self.index]

    def begin(self) -> None:
        store = self._store
        if store.tour is None:
            own = snapshot(store)
            self._aside = {name: getattr(store, name) for name in ("future", "pinned", "tool")}
            if not store.running:
                self._aside["run"] = store.run
            store.tour = Bookmark(0, own)
            self.go(0)

    def go(self, index: int) -> None:
        """Set the page up for a step."""
        store = self._store
        if store.tour and index in range(len(STEPS)):
            store.param.update(pinned=None, tool="Pick")
            self._show(STEPS[index].scene(), replace(store.tour, step=index))

    def act(self) -> None:
        store = self._store
        if store.tour and not self.acted and (finding := self.finding):
            store.pinned = store.run if self.step.pins else None
            self._show(self.step.scene(acted=True), store.tour)
            self.param.update(acted=True, earlier=finding)

    def leave(self) -> None:
        """Bring back the user's page. Whatever they drew during the tour is an Undo away."""
        store = self._store
        aside = self._aside
        if store.tour is None:
            return
        own, self._aside = store.tour.own, {}
        restore(store, {**own, "large": store.large, "ran": own["ran"] and "run" not in aside})
        past = [model for model in store.past if model not in MODELS.values()]
        if past and past[-1] == own["model"]:
            past.pop()
        store.param.update({"pinned": None, **aside, "past": tuple(past)})
        if store.stale and "run" not in aside:
            store.run = None

    def _show(self, scene: Snapshot, place: Bookmark) -> None:
        store = self._store
        self._placed = place
        restore(store, {**scene, "large": store.large, "tour": place})
        if not scene["ran"]:
            store.stop()
            store.run = None
        self._reset()

    def _resume(self, _: object) -> None:
        """A link that was made in the tour starts its step again, unless it holds a drawing of the user's."""
        store = self._store
        if store.tour is not self._placed:
            self._reset()
            if store.tour and store.model in MODELS.values():
                store.session.post(partial(self.go, self.index))

    def _reset(self) -> None:
        self.param.update(acted=False, earlier="")

    @property
    def decays(self) -> Sequence[Floats]:
        """The runs of the first step, which has no screen of its own. Empty while they are sampled."""
        runs = self.sampling.of(decays, self.step.scene()["model"], self.acted)
        return () if runs is None else runs

    @property
    def on_track(self) -> bool:
        """Whether the page still shows what the step speaks of."""
        store = self._store
        scene = self.step.scene(self.acted)
        page = snapshot(store)
        spoken_of = ["screen", "settings", *(name for name in ("ran", "quantity", "study") if scene[name])]
        spoken_of += ["detail"] if scene["quantity"] else []
        halted = scene["study"] and store.studies.run and store.studies.run.state in ("stopped", "failed")
        return (
            store.tour is not None
            and same_physics(store.model, scene["model"])
            and all(page[name] == scene[name] for name in spoken_of)
            and not halted
        )

    @property
    def finding(self) -> str:
        """What the page's numbers say now, or "" if they are not there."""
        if not self.on_track:
            return ""
        if not self.step.finding:
            return findings.coherence(self.decays)
        name, *arguments = self.step.finding
        return getattr(findings, name)(self._store, *arguments)
