"""What the name of a column or a table suggests. Letter case and punctuation never matter."""

import re
import unicodedata
from functools import lru_cache

_KEY_ENDING = r"(?:uuid|guid|id|key|code|number|num|nbr|nr|no|pk|fk|sk)"
_NO_KEY = re.compile(
    r".*(grid|paid|valid|void|acid|fluid|liquid|solid|rapid|hybrid|humid|android|turkey|hockey|monkey|casino|piano"
    r"|covid|lipid|opioid|steroid|thyroid|amyloid|task|risk|disk|desk|mask|kiosk)|bid|ask|mid|aid"
)
_MEASURE = re.compile(
    r".*(amount|price|cost|total|count|quantity|qty|score|rating|points|weight|height|length|size|salary|value"
    r"|stock|units|days|hours|minutes|seconds|year|month|week|rank|position|percent|duration|laps|wins|level)|age|day"
)
_ORDINAL = re.compile(
    r".*(line|seq|sequence|stint|round|version|revision|index|idx|step|period|quarter|month|week|half|inseason|attempt)"
    r"|pos|position|lap|stop|day|hour|item|slot|leg"
)
_COUNTER = re.compile(
    rf"((l|order|invoice|item)?line(item)?|item|.*(seq|sequence|stint|version|revision|attempt|inseason)){_KEY_ENDING}?"
)
_SELF_REFERENCE = re.compile(r".*(parent|manager|mgr|supervisor|boss|reportsto|refer|replyto|mentor).*")
_ROLE = re.compile(
    rf".*(edby|sender|receiver|recipient|buyer|seller|owner|author|assignee|reviewer|payer|payee|follower|followee)"
    rf"{_KEY_ENDING}?"
)
_PERSONS = {"user", "person", "member", "customer", "client", "employee", "staff", "account"}
_THINGS = {"product", "item", "store", "shop", "supplier", "vendor", "merchant", "patient", "student", "device"}
_DATE = re.compile(r"date.*|.*(date|datum|timestamp|datetime|edat|edon|dob|born|birthday|fecha)|day|dt")
_NO_DATE = re.compile(r".*(candidate|mandate|update|todate|id|key)")
_TIME = re.compile(r".*(time|ts|epoch|created|edat|when|stamp).*")
_YEAR = re.compile(rf"(fiscal|calendar|academic|school|tax|report|reporting)?(year|yr|season|jahr){_KEY_ENDING}?")
_NOT_ROW_TIME = re.compile(
    r".*(birth|born|dob|geburt|death|died|update|modif|change|edited|delet|last|final|expir|until|cancel|close|churn"
    r"|deliver|return|refund|resol|complet|finish|terminat|deadline|discharg|enddate|endtime|ended|endsat|endat|dateend"
    r"|validto|duedate|dueat|dueon|required|estimated|next|debut|founded).*|end|due|to|todate|dateto"
)
_CREATION = re.compile(r".*(creat|insert|added|placed|posted|occur|record|event).*|date|time|timestamp|datetime|ts|day")
_JOINING = re.compile(r".*(signup|signedup|join|regist|hire|since|enrol|opened|launch).*")


@lru_cache(maxsize=4096)
def flat(name: str) -> str:
    """
    >>> flat("Customer ID") == flat("customer_id") == flat("customerId")
    True
    """
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFC", name).casefold())


@lru_cache(maxsize=4096)
def forms(table: str) -> frozenset[str]:
    """What a column might call one row of `table`.

    >>> "category" in forms("dim_categories")
    True
    """
    bare = re.sub(r"(?i)^(.*\.)?((tbl|dim|fact|fct|stg|raw|t)[_ ])?|[_ ](table|dataset|data|dim)$", "", table)
    found = {flat(table), flat(bare)}
    for ending, singular in (("s", ""), ("es", ""), ("ies", "y"), ("people", "person"), ("en", "e"), ("e", "")):
        found |= {word.removesuffix(ending) + singular for word in found if word.endswith(ending)}
    return frozenset(found - {""})


@lru_cache(maxsize=4096)
def stem(column: str) -> str | None:
    """What a key column identifies: "customer" for customer_id, "" for id, None for a name that is no key's."""
    word = flat(re.sub(r"^[A-Za-z]{1,2}_(?=\w+key$)", "", column, flags=re.I))
    if word in ("sku", "isbn"):
        return word
    if prefixed := re.fullmatch(r"(?i)(?:id|fk|pk)[_ ](.+)", column):
        return flat(prefixed[1])
    found = re.fullmatch(rf"(.*?){_KEY_ENDING}", word)
    separate = re.search(r"(?i)[_ ]id$", column)
    return found[1] if found and (separate or not _NO_KEY.fullmatch(word)) else None


def is_id(column: str) -> bool:
    """Whether the name says that numbers in the column are labels, not quantities.

    >>> [is_id(name) for name in ("Customer ID", "userid", "zip_code", "paid", "lap_number")]
    [True, True, True, False, False]
    """
    return stem(column) is not None and not re.fullmatch(r".*(number|num|nbr|nr|no)", flat(column))


def may_identify(column: str) -> bool:
    """`is_id`, or a number such as invoice_no, unless it counts or orders something."""
    word = stem(column)
    return is_id(column) or bool(word and not is_measure(word) and not is_ordinal(word))


def names_table(column: str, table: str) -> bool:
    """Whether `column` is named after `table`, as customer_id and customer are after customers."""
    return bool({stem(column), flat(column), flat(column).removeprefix("id")} & forms(table))


def ends_in_table(column: str, table: str) -> bool:
    """Whether `column` is a role and then the name of `table`, as billing_address_id is for addresses."""
    return any(len(form) > 2 and (stem(column) or flat(column)).endswith(form) for form in forms(table))


def abbreviates(column: str, table: str) -> bool:
    """Whether the stem of a key column is part of the table's name, as in cust_id or qualifyId."""
    word = stem(column) or ""
    return len(word) > 2 and word in flat(table)


def is_role_in(column: str, table: str) -> bool:
    """Whether `column` is a part that a person plays, such as sender_id, and `table` lists persons."""
    return bool(_ROLE.fullmatch(flat(column)) and forms(table) & _PERSONS)


def is_person(column: str) -> bool:
    return (stem(column) or flat(column).removesuffix("name")) in _PERSONS | {"patient", "student", "player"}


def is_party(column: str) -> bool:
    """Whether the column is named after someone or something that many rows are about."""
    return flat(column).removesuffix("name") in _PERSONS | _THINGS


def is_label_table(table: str) -> bool:
    return bool(re.search("label|target|outcome|train|test$", flat(table)))


def is_measure(column: str) -> bool:
    return bool(_MEASURE.fullmatch(flat(column)))


def is_ordinal(column: str) -> bool:
    return bool(_ORDINAL.fullmatch(flat(column)))


def is_counter(column: str) -> bool:
    """Whether the column numbers a parent's rows only to tell them apart, as the lines of an order are."""
    return bool(_COUNTER.fullmatch(flat(column)))


def is_self_reference(column: str) -> bool:
    return bool(_SELF_REFERENCE.fullmatch(flat(column)))


def is_date(column: str) -> bool:
    return bool(_DATE.fullmatch(flat(column))) and not _NO_DATE.fullmatch(flat(column))


def is_time(column: str) -> bool:
    return is_date(column) or bool(_TIME.fullmatch(flat(column)))


def is_year(column: str) -> bool:
    return bool(_YEAR.fullmatch(flat(column)))


def is_other_event(column: str) -> bool:
    """Whether a date is of something other than the row's coming to be: a birth, an end, a later change."""
    return bool(_NOT_ROW_TIME.fullmatch(flat(column)))


def is_make(column: str) -> bool:
    """Whether the column describes a manufactured thing, whose year is then the year it was built."""
    return flat(column) in ("make", "model", "manufacturer", "brand", "engine", "engines")


def is_creation(column: str) -> bool:
    return bool(_CREATION.fullmatch(flat(column)))


def is_stamp(column: str) -> bool:
    """Whether the name says that this is when the row was written, which nothing about the row can precede."""
    return is_joining(column) or bool(re.search("creat|insert|added|import|load", flat(column)))


def is_joining(column: str) -> bool:
    return bool(_JOINING.fullmatch(flat(column)))
