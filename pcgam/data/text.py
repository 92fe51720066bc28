"""What a single text looks like: a number, a date, a band of values, or a mark for "missing"."""

import re

# A number that can be read in only one way: 12, -0.5 or 1e-3.
PLAIN_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", re.ASCII)
# A whole number: 12 or -3.
WHOLE_NUMBER = re.compile(r"\s*[-+]?\d+\s*")
# A number with any separators, currency, limit or percent sign: 1,200, $5, <0.03 or 12%.
NUMBER_LIKE = re.compile(
    r"\s*['(]?[<>≤≥~=]{0,2}\s*[-+−–]?[$€£¥]?\s*[-−]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?"
    r"\s*[%$€£*)-]?\s*"
)
# A number and its unit, but not an ordinal such as 2nd: 5 mg/L, 12kg or 20°C.
NUMBER_WITH_UNIT = re.compile(
    r"\s*[-+−<>≤≥~]?\s*[\d.,]*\d(?!(st|nd|rd|th)\b)(\s*(?:[^\W\d_]{2,}|°\w?)|\s+[^\W\d_]|[gmshkKM])"
    r"(?:[/ ][^\W\d_]+|[23²³])*\.?\s*"
)
# The name of a month in English, whole or cut short.
_MONTH = (
    "(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?"
    "|nov(ember)?|dec(ember)?)(?![a-z])"
)
# A year from 1600 to 2099.
_YEAR = r"(1[6-9]|20)\d\d"
# A number from 1 to 31, which may be a day or a month.
_DAY = r"(0?[1-9]|[12]\d|3[01])"
# The ways in which a date or a time may begin.
_DATE_FORMS = (
    rf"{_YEAR}[-/.年]{_DAY}[-/.月]{_DAY}",  # 2021-03-05
    rf"{_DAY}[-/.]{_DAY}[-/.](\d{{4}}|\d{{2}})",  # 05/03/2021
    r"\d{8}T\d+",  # 20210305T1030
    rf"{_YEAR}[-/M](0[1-9]|1[0-2])",  # 2021-03
    rf"{_YEAR}[- ]?(Q[1-4]|W\d\d|{_MONTH})",  # 2021 Q1, 2021-W09, 2021 Mar
    rf"(Q[1-4][- ]|{_DAY}/){_YEAR}",  # Q1 2021, 3/2021
    r"\d{1,2}:[0-5]\d",  # 10:30
    rf"{_DAY}[- ]?{_MONTH}",  # 5-Mar
    rf"{_DAY}\.? [^\W\d].*\b{_YEAR}",  # 5. März 2021
    rf"([a-z]+,? )?(\d{{1,2}}\w*[- ])?{_MONTH}\.?[- ](\d{{1,2}}\w*,? )?\d{{1,4}}",  # Fri, Mar 5, 2021
)
# A text that begins as a date or a time does, and does not run on as a number.
DATE_LIKE = re.compile(rf"\s*({'|'.join(_DATE_FORMS)})(?![\d.,]).*", re.IGNORECASE)
# A band of values with two ends: 18-24 or 5 to 10 years.
BAND = re.compile(r"\D{0,3}[\d.,]+\s*(-|–|to|<|-<)\s*\D?[\d.,]+\D*")
# A band of values with one end: <18, 65+ or 65 and over.
OPEN_BAND = re.compile(r"\s*([<>≤≥=]{1,2}\s*[-$€£]?[\d.,]+\D*|[\d.,]+\s*(\+|-|or .*|and .*))")
# Two whole numbers, as in a date, a time or a blood pressure: 3/5 or 120/80.
NUMBER_PAIR = re.compile(r"\s*\d+[/:]\d+\s*")
# Any text that begins with a number.
NUMBER_FIRST = re.compile(r"\s*[-+−<>≤≥~]?\s*\d.*")
# Digits and then capitals: 101M.
ID_LIKE = re.compile(r"\d+[A-Z]+")
# What files hold in place of a missing value, in lower case.
_MISSING_MARKS = {"", "-", "--", ".", "?", "na", "n/a", "nan", "null", "nd", "n.d.", "n.a.", "bdl"}
# A spreadsheet's mark for a cell that it could not compute: #N/A or #DIV/0!.
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]?")


def is_plain_number(text: str) -> bool:
    """Tell whether text is a number that can be read in only one way."""
    return bool(PLAIN_NUMBER.fullmatch(text))


def means_missing(text: str) -> bool:
    """Tell whether text is one of the usual marks for a missing value."""
    if text.strip().casefold() in _MISSING_MARKS:
        return True
    return bool(_SPREADSHEET_ERROR.fullmatch(text))
