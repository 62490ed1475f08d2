# Houses and faces, Muse headband (Barachant and the NeuroTechX eeg-notebooks contributors; BSD-3).
# A subfolder a subject and session, CSV from muse-lsl with jittery time stamps and a Marker0 column.
data: ${AUTOTRANSFER_TEST_DATA}/recordings/muse_n170
events: {1: house, 2: face}
window: [0, 0.8]
band: [1, 30]
