"""What the folders above the files stand for: subjects, sessions, or classes and conditions.

The first level is the subject and the second the session, unless the names say otherwise.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

from autotransfer.wording import Notes, listed

PERSON = "subject|subj|sub|sbj|participant|patient|person|user|volunteer|vp|pp|pt"
SUBJECT_FOLDER = re.compile(rf"({PERSON}|s|p)?[-_ ]?\d{{1,3}}", re.I)
SUBJECT_IN_NAME = re.compile(rf"(?<![a-z])(({PERSON})[-_ ]?\d+|[sp][-_]?\d+)", re.I)
SESSION = re.compile(
    r"(ses|sess|session|day|visit|week|night|time_?point|phase)[-_ ]?(\d+|[a-d]|(?<=[-_ ])\w+)|"
    r"(first|second|third|\d+(st|nd|rd|th)?)[-_ ]?(session|day|visit)|pre|post|(pre|post|re)[-_]?test|"
    r"follow[-_ ]?up|train(ing)?|test(ing)?|val(id(ation)?)?|eval(uation)?|calib(ration)?|online|offline|"
    r"(mon|tues|wednes|thurs|fri|satur|sun)day|morning|afternoon|evening",
    re.I,
)
DATE = re.compile(r"(19|20)\d\d[-_.]?[01]\d[-_.]?[0-3]\d|[0-3]?\d[-_.][0-3]?\d[-_.](19|20)\d\d")
RUN = re.compile(r"(run|block|trial|rep|repetition|round|take|rec|recording|part|batch)[-_ ]?\d+", re.I)
CLASS = re.compile(
    r"(class|label|condition|cond|gesture|task|group|exercise|movement|stim(ulus)?)([-_ ]?\d+|[-_ ]\w+|[a-d])|\d+ ?hz|"
    r"((left|right|both|eyes?|hands?|feet|foot|tongue|fists?|open|closed?|rest(ing)?|relax(ed)?|task|baseline|idle|"
    r"imagery|imagined|execution|motor|grasp|pinch|flexion|extension|up|down|(non)?[-_]?targets?|standard|deviant|"
    r"patients?|controls?|healthy|normal|abnormal|hc|pd|ad|mci|mdd|adhd|seizure|ictal|interictal|awake|sleep|drowsy|"
    r"focus(ed)?|stress(ed)?|calm|neutral|positive|negative|happy|sad|arithmetic|low|high|eo|ec)[-_ ]?)+",
    re.I,
)
SLEEP_EDF_NIGHT = re.compile(r"(S[CT][47]\d\d)[12]([A-Z]\w|$)")
VISIT = re.compile(
    rf"(.*[^\W_])(?:[-_ .]+|(?<=\d))(?:{SESSION.pattern}|(?:run|rec|recording|n|v|d|t|r)[-_ ]?\d+|(?<=\d)[te])", re.I
)
CONTAINER = re.compile(r"raw([-_ ]?data)?|data(set)?|recordings?|files|subjects|i?eeg|emg|ecog|edf|csv|mat", re.I)


class Roles(NamedTuple):
    subject: str | None = None
    session: str | None = None
    condition: str | None = None


def folder_roles(names: Sequence[str], notes: Notes) -> list[Roles]:
    """The roles for each file, from its path below the folder that was named. What is doubtful is noted."""
    paths = [PurePosixPath(name) for name in names]
    nested = [path for path in paths if len(path.parts) > 1]
    tops = list(dict.fromkeys(path.parts[0] for path in nested))
    if not tops or _are_subjects(tops, nested, notes):
        return [Roles(*path.parts[:-1][:2]) for path in paths]
    stems = [bare_stem(path.name) for path in nested]
    # The same names in every folder are the people's, unless they are those of classes or runs.
    are_people = len(set(stems)) < len(stems) and not any(map(is_no_person, stems))
    roles = [_by_names(path, are_people) if len(path.parts) > 1 else Roles() for path in paths]
    people = list(dict.fromkeys(role.subject for role in roles if role.subject))
    if people:
        notes.add(
            f"The folders {listed(tops, 4)} were not taken for subjects; the names below them were: "
            f"{listed(people, 4)}. --pattern says otherwise."
        )
    return roles


def _are_subjects(tops: list[str], paths: list[PurePosixPath], notes: Notes) -> bool:
    """Whether the first level of folders is the subjects'."""
    if 2 * sum(map(is_no_person, tops)) > len(tops) or any(SESSION.fullmatch(top) for top in tops if len(tops) < 3):
        return False
    below: dict[str, set[str]] = defaultdict(set)
    for path in paths:
        below[path.parts[0]].add(_subject_in("/".join(path.parts[1:])) or "")
    people = set().union(*below.values())
    if any(SUBJECT_IN_NAME.match(top) for top in tops):
        # s1 and s2 are sessions where each holds several files that are plainly people's.
        are_plain = all(re.match(PERSON, name, re.I) for name in people) and min(map(len, below.values())) > 1
        return not (are_plain and all(re.fullmatch(r"s\d", top, re.I) for top in tops))
    if "" not in people and any(len(own) > 1 for own in below.values()):
        # anna/s1.edf and anna/s2.edf may be her sessions.
        return len(people) <= len(tops) and all(len(name) == 2 for name in people)
    inner = [bare_stem(path.name) if len(path.parts) == 2 else path.parts[1] for path in paths]
    # A date is a subject's where one person came a day, and a session where the same names recur below it.
    recur = 1 < len(set(inner)) < len(set(zip(inner, (path.parts[0] for path in paths), strict=True)))
    if all(map(DATE.fullmatch, tops)) and recur and not any(map(is_no_person, inner)):
        return False
    stems = {bare_stem(path.name) for path in paths}
    are_shared = all(len(path.parts) == 2 for path in paths) and len(paths) == len(stems) * len(tops)
    are_names = all(stem.isalpha() and not is_no_person(stem) for stem in stems)
    # One folder that is clearly a class's settles it. Two or three letters may be a person's initials.
    if are_shared and are_names and len(stems) > 1 and any(len(top) > 3 and is_no_person(top) for top in tops):
        return False
    if are_shared and are_names and len(stems) > len(tops) > 1 and not all(map(SUBJECT_FOLDER.fullmatch, tops)):
        notes.add(
            f"The folders {listed(tops, 4)} were taken for subjects. If the files {listed(sorted(stems), 4)} are the "
            "subjects, pass --pattern '{session}/{subject}' or '{label}/{subject}'."
        )
    return True


def _by_names(path: PurePosixPath, stems_are_people: bool) -> Roles:
    folders = [folder for folder in path.parts[:-1] if not (CONTAINER.fullmatch(folder) or RUN.fullmatch(folder))]
    sessions = [folder for folder in folders if SESSION.fullmatch(folder) or DATE.fullmatch(folder)]
    session = next(iter(sessions), None)
    # A first folder that is no subject's tells files apart in some other way.
    others = [folder for folder in folders if folder not in sessions]
    condition = next((name for name in others if name == path.parts[0] or CLASS.fullmatch(name)), None)
    unknown = [name for name in others if name != condition and not CLASS.fullmatch(name)]
    subject = next(filter(SUBJECT_IN_NAME.match, unknown), None) or _subject_in(path.name) or next(iter(unknown), None)
    if session is None and subject in unknown[:-1]:
        session = unknown[unknown.index(subject) + 1]
    return Roles(subject or (bare_stem(path.name) if stems_are_people else None), session, condition)


def is_no_person(name: str) -> bool:
    """Whether a name is that of a session, a run, a class or a mere container."""
    return any(kind.fullmatch(name) for kind in (SESSION, RUN, CLASS, CONTAINER))


def same_person(subjects: Iterable[str]) -> list[str]:
    """The first few subjects whose names differ only in a night, session or visit, as `anna_day1` and `anna_day2`."""
    visits: dict[str, list[str]] = defaultdict(list)
    for name in sorted(subjects):
        if found := SLEEP_EDF_NIGHT.match(name) or VISIT.fullmatch(name):
            visits[found[1].casefold()].append(name)
    return next((names for names in visits.values() if len(names) > 1 and len(visits) > 1), [])


def _subject_in(name: str) -> str | None:
    found = SUBJECT_IN_NAME.search(name)
    return found[0] if found else None


def bare_stem(name: str) -> str:
    """A file's name without its ending, and without what only says that it holds signal."""
    return re.sub(
        r"^(x|data)[-_](?=.*\.npy$)|([-_](x|data))?\.npy$|([-_](raw|epo))?\.\w+(\.gz)?$", "", name, flags=re.I
    )
