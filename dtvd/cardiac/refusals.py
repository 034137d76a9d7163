"""Why a calibration can be refused. Each reason names its likely cause, and then what to do."""

from enum import StrEnum


class Refusal(StrEnum):
    NOT_AN_ECG = (
        "the signal on the ECG input is not an ECG: check that the ECG and SCG cables are not swapped"
    )
    COMPLEX_AFTER_R = (
        "a QRS follows the wave that was taken for R, which is probably a tall P wave or a pacing spike: "
        "choose an ECG lead with a taller QRS"
    )
    NO_HEART_SIGNAL = "the SCG does not repeat from beat to beat: fix the accelerometer firmly to the sternum"
    NO_FIRST_SOUND = (
        "no first heart sound follows the QRS, so R may be a P wave or a pacing spike, or the ECG runs ahead "
        "of the SCG: choose another ECG lead, and check that neither signal is delayed"
    )
    SOUND_BEFORE_QRS = (
        "the first heart sound begins too soon for the QRS, so the ECG is probably delayed: "
        "take it straight from an amplifier, and not from a monitor's delayed output"
    )
    EJECTION_TIME = (
        "the two heart sounds are not an ejection time apart, so one of them is mistaken: "
        "move the accelerometer, and check that neither signal is delayed"
    )
    CLOSURE_IN_DIASTOLE = (
        "a valve seems to close where the burst would run, so R may be a P wave or a pacing spike: "
        "choose another ECG lead, and check that neither signal is delayed"
    )
    NO_AC = "the SCG shows no aortic closure: move the accelerometer to the lower sternum"
    SCATTERED = "aortic closure varies too much between beats: keep the patient still and quiet"
    AMBIGUOUS = "the SCG shows more than one possible aortic closure: move the accelerometer a little"
    BEFORE_T_PEAK = (
        "the aortic closure found precedes the T wave's peak: move the accelerometer, or check the lead"
    )
    NO_MC = "the SCG shows no steady mitral closure: move the accelerometer to the lower sternum"
    NO_T_WAVE = "the T wave is too flat to time: choose another ECG lead"
    WAVE_IN_DIASTOLE = "the ECG shows a wave after aortic closure: look for bigeminy, or choose another lead"
