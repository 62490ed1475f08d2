# Rest or mental arithmetic (Zyma et al. 2019, PhysioNet; ODC-By).
# One flat folder of EDF files; each name gives the subject and one label for the whole file.
# The ECG and the A2-A1 reference are typed as EEG, and are left out by their names.
data: ${AUTOTRANSFER_TEST_DATA}/recordings/eegmat
pattern: "Subject{subject}_{label}.edf"
events: {1: rest, 2: arithmetic}
window: [0, 2]
band: [1, 45]
resample: 125
