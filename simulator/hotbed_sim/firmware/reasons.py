"""Why a board shuts down. The texts are part of the protocol: hosts recognise them."""

from enum import StrEnum


class Reason(StrEnum):
    REQUESTED = "Command request"
    UNKNOWN_COMMAND = "Invalid command"
    MALFORMED_COMMAND = "Command parser error"
    NOT_SHUT_DOWN = "Shutdown cleared when not shutdown"
    OIDS_ALLOCATED = "oids already allocated"
    OID_UNAVAILABLE = "Can't assign oid"
    WRONG_OID = "Invalid oid type"
    FINALIZED = "Already finalized"
    UNKNOWN_PIN = "Not an output pin"
    QUEUE_OVERFLOW = "Move queue overflow"
    TIMER_TOO_CLOSE = "Timer too close"
    TIMER_IN_PAST = "Rescheduled timer in the past"
    STEPPER_IN_PAST = "Stepper too far in past"
    STEPPER_ACTIVE = "Can't reset time when stepper active"
    NO_STEPS = "Invalid count parameter"
    SIGNAL_ACTIVE = "Can't add signal that is already active"
    DIGITAL_MISSED = "Missed scheduling of next digital out event"
    DIGITAL_TOO_LATE = "Scheduled digital out event will exceed max_duration"
    DIGITAL_CYCLE_BUSY = "Can not set soft pwm cycle ticks while updates pending"
    DIGITAL_UPDATE_BUSY = "update_digital_out not valid with active queue"
    PWM_MISSED = "Missed scheduling of next hard pwm event"
    PWM_TOO_LATE = "Scheduled pwm event will exceed max_duration"
    ADC_RANGE = "ADC out of range"
    ADC_REPORT_SIZE = "Invalid analog_in bytes_per_report"
    TOO_MANY_BUTTONS = "Max of 8 buttons"
    BUTTON_POSITION = "Set button past maximum button count"
    BUTTON_RETRANSMIT = "Invalid buttons retransmit count"
    NEOPIXEL_SIZE = "Invalid neopixel data_size"
    NEOPIXEL_UPDATE = "Invalid neopixel update command"
    SPI_CONFIG = "Invalid spi config"
    TMCUART_SIZE = "tmcuart data too large"
    THERMOCOUPLE_TYPE = "Invalid thermocouple chip type"
    THERMOCOUPLE_FAULT = "Thermocouple reader fault"
    _DS18B20_ABSENT = "Invalid DS18B20 serial id, could not open for reading"
    _DS18B20_SILENT = "Error reading DS18B20 sensor"
    _DS18B20_RANGE = "DS18B20 out of range"
    I2C_START_NACK = "I2C START NACK"
    FILTER_SECTION = "Filter section index larger than max_sections"
    ADS131_CHANNELS = "Invalid ads131m0x channels configuration"
    HX71X_GAIN = "HX71x gain/channel out of range 1-4"


REASON_IDS = {reason: number for number, reason in enumerate(Reason, start=2)}


class Shutdown(Exception):
    """Raised in a command or a timer to shut its board down."""

    def __init__(self, reason: Reason) -> None:
        self.reason = reason
