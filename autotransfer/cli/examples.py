"""Each command's examples, by what they are for. `--help` and the manual's reference show them."""

EXAMPLES = {
    "autotransfer": {
        "Try it on simulated recordings": "autotransfer demo",
        "Start on your own; this prints the next command": "autotransfer inspect study/",
        "Read about a command": "autotransfer search --help",
    },
    "demo": {"Keep the results in another folder": "autotransfer demo --out runs/first"},
    "inspect": {
        "List the events in a folder of recordings": "autotransfer inspect study/",
        "Count the trials that a search would get": "autotransfer inspect study/ --events T1,T2 --window 0.5 3.5",
    },
    "prepare": {
        "Cut a large study once": "autotransfer prepare study/ --out stores/study --events T1,T2 --window 0.5 3.5",
        "Add new people to it": "autotransfer prepare new_people/ --out stores/study",
    },
    "search": {
        "A first model, from ready-cut trials": "autotransfer search trials.npz --out runs/a --space instant",
        "From recordings": "autotransfer search study/ --out runs/b --events T1=left,T2=right --window 0.5 3.5",
        "In ten minutes, with two people kept back": "autotransfer search trials.npz --out runs/c --time 10m "
        "--holdout S01,S02",
        "An hour of open search": "autotransfer search trials.npz --out runs/d --space thorough --time 1h",
        "A patient study from several sites": "autotransfer search patients.npz --out runs/e --nuisance site,age",
    },
    "status": {"See how far a search has got": "autotransfer status runs/mine"},
    "leaderboard": {
        "Every candidate, and why the winner won": "autotransfer leaderboard runs/mine",
        "The same for a script": "autotransfer leaderboard runs/mine --json",
    },
    "compare": {"Is the longer search better on the same people?": "autotransfer compare runs/instant runs/default"},
    "report": {
        "Look at a search that is still running": "autotransfer report runs/mine",
        "Test a finished one against chance": "autotransfer report runs/mine --permutations 999",
    },
    "ui": {"Browse every fit of a search": "autotransfer ui runs/mine"},
    "predict": {
        "Zero-shot": "autotransfer predict runs/mine anna.edf --out anna.csv",
        "After learning from the whole recording": "autotransfer predict runs/mine anna.edf --adapt unlabelled",
        "Every half second, whatever the events": "autotransfer predict runs/mine anna.edf --sliding --step 0.5",
        "One answer for each patient": "autotransfer predict runs/mine patients.npz --by-person",
    },
    "calibrate": {
        "Make Anna's own model": "autotransfer calibrate runs/mine anna_first.edf --out anna",
        "Use it": "autotransfer predict anna anna_later.edf",
    },
    "evaluate": {
        "On another study, site by site": "autotransfer evaluate runs/mine other.npz --by site",
        "After five labelled trials a class": "autotransfer evaluate runs/mine other.npz --adapt calibrated",
    },
    "live": {
        "Try it on a recording": "autotransfer live runs/mine --replay anna.edf --step 0.5",
        "Decode a headset, and learn its wearer": "autotransfer live runs/mine --stream EEG --adapt online",
        "At most one false activation a minute": "autotransfer live runs/armband --false-activations 1",
    },
    "export": {"One file for ONNX Runtime": "autotransfer export runs/mine --out mine.onnx"},
    "robustness": {"On people whom the model has not seen": "autotransfer robustness runs/mine new_people.npz"},
    "select": {"Rank a search's configs on the median": "autotransfer select runs/mine/scores.csv --quantile 0.5"},
    "submit": {
        "Send trials from here, and do not wait": "autotransfer submit trials.npz --out runs/big "
        "--address http://127.0.0.1:8265 --detach"
    },
    "attach": {"Fetch the results of a detached search": "autotransfer attach runs/big"},
    "stop": {"Free the cluster, and keep the finished fits": "autotransfer stop runs/big"},
}
