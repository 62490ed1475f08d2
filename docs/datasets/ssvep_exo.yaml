# Three flicker rates and rest (Kalunga, Chevallier, Barthélemy et al. 2016; CC0).
# A subfolder a subject, FIF files, event codes in an -eve.fif beside each.
data: ${AUTOTRANSFER_TEST_DATA}/recordings/ssvep_exo
events: {1: rest, 2: 13Hz, 3: 21Hz, 4: 17Hz}
window: [0, 5]
band: [5, 50]
resample: 128
