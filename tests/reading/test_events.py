from autotransfer.reading.events import wanted_name


def test_an_accent_as_macos_stores_it_names_the_same_event():
    assert wanted_name(["f\xe4ust"], {"fa\u0308ust": "fist"}) == "fa\u0308ust"
