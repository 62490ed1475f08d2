# Six hand gestures, Myo armband (Krilova, Kastalskiy, Kazantsev, Makarov, Lobov; UCI, doi:10.24432/C5ZP5C; CC BY 4.0).
# A subfolder a subject, tab-separated text with uneven time stamps and a class column in which 0 is unmarked.
data: ${AUTOTRANSFER_TEST_DATA}/recordings/uci_emg
events: {1: rest, 2: fist, 3: flexion, 4: extension, 5: radial, 6: ulnar}
time_unit: ms
window: [0, 0.26]
resample: 200
