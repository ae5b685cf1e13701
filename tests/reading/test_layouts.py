"""Tables as textbooks, programs and engineers lay them out. Any warning fails a test."""

# A table reads best on one line.
# ruff: noqa: E501

import pytest

import wbx
from tests.reading.rows import expected, read, units

PLAIN = "31 58 77+"
GROUPED = "0-1x2 1-2x3 2+x95"
# 2023-01-15 to 2023-03-16 is 60 days, 2023-02-20 to 2023-06-30 is 130, and to the year's end 314.
DATED = "60 130 314+"
AS_OF = {"as_of": "2023-12-31"}

UNASKED = [
    # The status, in words
    ("Kilocycles,Censoring Indicator / 31,Failed / 58,Failed / 77,Censored", PLAIN),
    ("Thousands of Cycles,Status / 31,Failure / 58,Failure / 77,Right-Censored", PLAIN),
    ("Hours,Type / 31,Exact / 58,Exact / 77,Right", PLAIN),
    ("Miles,F/S / 31,F / 58,F / 77,S", PLAIN),
    ("Miles,Code / 31,F / 58,F / 77,C", PLAIN),
    ("Time,Censor / 31,F / 58,F / 77,C", PLAIN),
    ("Time to F or S,State F or S / 31,F / 58,F / 77,S", PLAIN),
    ("time,unit status / 31,down / 58,down / 77,up", PLAIN),
    ("time,result / 31,Failed / 58,Failed / 77,removed", PLAIN),
    ("time,result / 31,fail / 58,fail / 77,pass", PLAIN),
    ("Hours,Outcome / 31,Failed - seal / 58,Bearing failure / 77,Did not fail", PLAIN),
    ("Hours,Status / 31,Failed / 58,Failed / 77,In service", PLAIN),
    ("Hours,Status / 31, / 58, / 77,Suspended", PLAIN),
    ("Hours,Failed? / 31,x / 58,x / 77,", PLAIN),
    ("Hours,Failed (Y/N) / 31,Y / 58,Y / 77,N", PLAIN),
    ("Hours,Still running / 31,no / 58,no / 77,yes", PLAIN),
    ("Stress,Cycles to failure,Run-out / 300,31,0 / 280,58,0 / 250,77,1", PLAIN),
    ("Stress (MPa),N,Remarks / 300,31, / 280,58, / 250,77,run-out", PLAIN),
    ("time,broke / 31,1 / 58,1 / 77,0", PLAIN),
    ("T,E,group / 31,1,a / 58,1,b / 77,0,a", PLAIN),
    ("time,failures / 31,1 / 58,1 / 77,0", PLAIN),
    ("time,event,censored / 31,1,0 / 58,1,0 / 77,0,1", PLAIN),
    ("Hours,State,Result / 31,TX,Failed / 58,OH,Failed / 77,TX,Survived", PLAIN),
    ("Laufzeit;Zustand / 31;ausgefallen / 58;ausgefallen / 77;intakt", PLAIN),
    ("Hours,Censor,Freq / 31,0,1 / 58,0,1 / 77,1,9", "31 58 77+x9"),
    ("Hours,Censor,Freq / 31,1,1 / 58,1,1 / 77,0,9", "31 58 77+x9"),
    ("Hours,Side,Status / 31,Left,F / 58,Right,F / 77,Left,S", PLAIN),
    ("Hours,Position / 31,Left / 58,Right / 77,Left", "31 58 77"),
    ("Hours,Censoring Indicator / 31,Failed / 58,Failed", "31 58"),
    ("Hours,Comment / 31,cracked weld / 58, / 77,still running", PLAIN),
    ("Hours   Unit state / 31      failed early / 58      failed / 77      in service / ", PLAIN),
    ("Pump,Hours at failure,Current hours / a,31,90 / b,58,90 / c,,77", PLAIN),
    ("Hours,Type,Count / 4,Right,39 / 10,Left,4", "4+x39 0-10x4"),
    ("Hours,Status,Number of bearings / 31,F,1 / 58,F,2 / 77,S,40", "31 58x2 77+x40"),
    ("Hours,Status (1=censored) / 31,0 / 58,0 / 77,1", PLAIN),
    ("Hours,Censor (0=failed 1=suspended) / 31,0 / 58,0 / 77,1", PLAIN),
    ("Hours,Censor / 31, / 58, / 77,*", PLAIN),
    ("Hours,Pass/Fail / 31,F / 58,F / 77,P", PLAIN),
    ("Hours,State F or S / 31,F / 58,F", "31 58"),
    ("time,left censored / 4,1 / 7,0", "0-4 7"),
    ("Hours,Status,Type / 4,Censored,Left / 7,Failed,Exact / 9,Censored,Right", "0-4 7 9+"),
    ("Hours,Left Censored,Right Censored / 4,0,39 / 10,4,49", "4+x39 0-10x4 10+x49"),
    # Modes of failure
    ("km,Failure Mode,Censoring Indicator / 31,M1,Failed / 58,M2,Failed / 77,Censored,Censored", PLAIN),
    ("Kilocycles,Failure Mode / 31,Surge / 58,Wearout / 77,Unfailed", PLAIN),
    ("Hours,Cause / 31,Seal / 58,Shaft / 77,None", PLAIN),
    ("Hours,Cause / 31,1 / 58,2 / 77,0", PLAIN),
    ("Hours,Mode / 31,A / 58,C / 77,-", PLAIN),
    ("Hours,Removal reason / 31,Seal / 58,Bearing failure / 77,Scheduled", PLAIN),
    ("Hours,Status / 31,Mode1 / 58,Mode2 / 77,Censored", PLAIN),
    ("Hours,Component / 31,Seal / 58,Shaft / 77,No failure", PLAIN),
    ("Hours,Status,Failure mode / 31,F,Seal / 58,F, / 77,S,", PLAIN),
    ("Hours,Status / -,- / 31,F / 58,F / 77,S", PLAIN),
    # The time
    ("Breakdown voltage,Gap,Status / 31,1,F / 58,1,F / 77,2,S", PLAIN),
    ("Hours,Type,Status / 31,Right,F / 58,Left,F / 77,Left,S", PLAIN),
    ("x,Band,Qty,Status / 31,10-20,1,F / 58,20-30,1,F / 77,10-20,1,S", PLAIN),
    ("Unit,Year,Operating hours,Status / 1,2019,31,F / 2,2020,58,F / 3,2020,77,S", PLAIN),
    ("Serial,Odometer,Cost,Failed / 901,31,250,1 / 902,58,410,1 / 907,77,0,0", PLAIN),
    ("Cycle count,Status / 31,F / 58,F / 77,S", PLAIN),
    ("Failed at (h),Status / 31,F / 58,F / 77,S", PLAIN),
    ("Cycles,Frequency (Hz),Status / 31,10,F / 58,20,F / 77,10,S", PLAIN),
    ("Run hours,Repair time,Status / 31,2,F / 58,3.5,F / 77,,S", PLAIN),
    ("Life,Status / 31 h,F / 58 hrs,F / 77 h,S", PLAIN),
    ("Hours,Status / 31:00,F / 58:00,F / 77:00,S", PLAIN),
    ("time,speed / 2024-01-01 10:00,3.1 / 2024-01-01 11:00,5.8", "3.1 5.8"),
    ("time,speed / 10:00:00,3.1 / 11:00:00,5.8", "3.1 5.8"),
    ("month,wind speed / 1,3.1 / 2,5.8", "3.1 5.8"),
    ("age,followup,dead / 61,31,1 / 45,77,0", "31 77+"),
    ("Megacycles / 17.88 / 28.92", "17.88 28.92"),
    ("Failures / 17 / 28", "17 28"),
    ("Specimen,Breaking load / 1,17 / 2,28", "17 28"),
    ("Failures,Suspensions / 31,77 / 58,", PLAIN),
    ("Failure times,Right censored times / 31,77 / 58,", PLAIN),
    ("Unit,Failure time,Suspension time / a,31, / b,,77 / c,58,", PLAIN),
    ('"time" "status" / "1" 31 1 / "2" 58 1 / "3" 77 0', PLAIN),
    ('"","time","status" / "1",31,1 / "2",58,1 / "3",77,0', PLAIN),
    ("C1\tC2-T / Hours\tCensor / 31\tF / 58\tF / 77\tC", PLAIN),
    # Counts
    ("time,n / 5,3 / 7,40", "5x3 7x40"),
    ("Hours,Status,Weight / 31,Fail,1 / 58,Fail,2 / 77,Censored,40", "31 58x2 77+x40"),
    ("Hours,Status,No. of Units / 31,F,1 / 58,F,2 / 77,S,40", "31 58x2 77+x40"),
    ("Hours,Status,# Units / 31,F,1 / 58,F,2 / 77,S,40", "31 58x2 77+x40"),
    ("Hours,Status,Number of Devices / 31,F,1 / 58,F,2 / 77,S,40", "31 58x2 77+x40"),
    ("Hours,Status,Number / 31,F,1 / 58,F,1 / 77,S,40", "31 58 77+x40"),
    ("No,Hours,Status / 1,31,F / 2,58,F / 3,77,S", PLAIN),
    ("Hours,Number failed,Number suspended / 31,1, / 58,2,1 / 77,,9", "31 58x2 58+ 77+x9"),
    ("Hours,Failed,Censored / 31,1,0 / 58,1,0 / 77,0,9", "31 58 77+x9"),
    ("Hours,Failed,Surviving / 31,1,9 / 58,2,7 / 77,1,6", "31 58x2 77 77+x6"),
    ("time,n.risk,n.event,n.censor,surv,lower,upper / 31,9,1,0,.9,.7,1 / 58,8,2,6,.7,.4,1", "31 58x2 58+x6"),
    ("Week,At risk,Deaths / 1,10,1 / 2,9,2 / 3,5,1", "1 2x2 2+x2 3 3+x4"),
    ("Hours,Cumulative failures,Suspensions / 31,1,0 / 58,3,0 / 77,4,6", "31 58x2 77 77+x6"),
    ("Hours,Wheels inspected,Number cracked / 4,39,0 / 10,53,4", "4+x39 0-10x4 10+x49"),
    ("x_i,R_i / 0.19,0 / 0.78,3 / 0.96,1", "0.19 0.78 0.96 0.78+x3 0.96+"),
    ("Failure time,Units removed / 3,2 / 5,1 / 8,4", "3 5 8 3+x2 5+ 8+x4"),
    # Intervals
    ("Years Lower,Years Upper,Censoring Indicator,Count,Plant / 0,1,Left,2,1 / 1,2,Interval,3,1 / 2, ,Right,95,2", GROUPED),
    ("HoursL,HoursU,Status,Weight / 1,1,Left,2 / 1,2,Interval,3 / 2,2,Censored,95", GROUPED),
    ("lower,upper,event,count / 0,1,left-censored,2 / 1,2,interval-censored,3 / 2,9999,right-censored,95", GROUPED),
    ("Lower (h),Upper (h),n / ,1,2 / 1,2,3 / 2,Inf,95", GROUPED),
    ("lower_bound_days,upper_bound_days,count / NA,1,2 / 1,2,3 / 2,NA,95", GROUPED),
    ("Start Time,End Time,Freq / .,1,2 / 1,2,3 / 2,.,95", GROUPED),
    ("From,To,Failures / 0,1,2 / 1,2,3 / 2,,95", GROUPED),
    ("From (months),To (months),Failed,Survived / 0,1,2,0 / 1,2,3,95", GROUPED),
    ("Interval start,Interval end,At risk,Failures / 0,1,100,2 / 1,2,98,3", GROUPED),
    ("time1,time2,count / NA,1,2 / 1,2,3 / 2,NA,95", GROUPED),
    ("l,u / 0,1 / 1,2 / 2,Inf", "0-1 1-2 2+"),
    ("left,right,cens / 0,1,2 / 1,2,3 / 2,NA,0 / 4,4,1", "0-1 1-2 2+ 4"),
    ("left,right,censored / 1,2,1 / 2,,1 / 4,4,0", "1-2 2+ 4"),
    ("Last Inspected,Time,State,Qty / 0,1,F,2 / 1,2,F,3 / 1,2,S,95", GROUPED),
    ("Last OK,Found failed,Qty / 0,1,2 / 1,2,3 / 2,running,95", GROUPED),
    ("Hundreds of Hours,Censoring,Count / 4,R,39 / 10,L,4 / 10,R,49", "4+x39 0-10x4 10+x49"),
    ("Hours,Status,Censoring type / 4,Failed,Left / 7,Failed,Exact / 9,Censored,Right", "0-4 7 9+"),
    ("Years,Count / <1,2 / 1-2,3 / >2,95", GROUPED),
    ("Interval,Failures,Suspensions / 0 to 1,2,0 / 1 to 2,3,95", GROUPED),
    ('Age,Freq / "(0,1]",2 / "(1,2]",3 / "(2,Inf]",95', GROUPED),
    ("Hours,Units / 0-99,2 / 100-199,3 / 200+,95", "0-100x2 100-200x3 200+x95"),
    ("Hours,Units / 1-100,2 / 101-200,3 / over 200,95", "0-100x2 100-200x3 200+x95"),
    ("Hours / <5 / 31 / 40-50 / 77+", "0-5 31 40-50 77+"),
    ("Age group,Time,Status / 20-30,31,1 / 30-40,58,1 / 20-30,77,0", PLAIN),
    ("Waiting Time Lower,Waiting Time Upper,Count / 0,1,2 / 1,2,3 / 2,,95", GROUPED),
    # Entry
    ("Entry Age (years),Exit Age (years),Status / 0,31,F / 10,58,F / 20,77,S", "31 58@10 77+@20"),
    ("Years,Censoring Indicator,Truncation Years / 31,Failed, / 58,Failed,10 / 77,Right,20", "31 58@10 77+@20"),
    ("start,stop,event / 0,31,1 / 10,58,1 / 20,77,0", "31 58@10 77+@20"),
    # Dates
    ("Installed,Removed,Status / 2023-01-15,2023-03-16,F / 2023-02-20,2023-06-30,F / 2023-02-20,2023-12-31,S", DATED),
    ("Installed,Failed,Last seen / 2023-01-15,2023-03-16, / 2023-02-20,2023-06-30, / 2023-02-20,,2023-12-31", DATED),
    ("Start date,Failure date,Removal date / 15/1/2023,16/3/2023, / 20/2/2023,30/6/2023, / 20/2/2023,,31/12/2023", DATED),
    ("Installed,Removed,Hours,Status / 2023-01-15,2023-03-16,31,F / 2023-02-20,,77,S", "31 77+"),
    ("Installed,Failed,Downtime (h) / 2023-01-15,2023-03-16,48", "60"),
    # Rows that are not data
    ("Hours,Status / 31,F / 58,F / 77,S / 90,F / Beta,2.1 / Eta,60", "31 58 77+ 90"),
    ("Unit,Hours / a,31 / b,58 / c,77 / All,166", "31 58 77"),
    ("Unit,Hours / 1,31 / 2,58 / 3,77 / ,55.3", "31 58 77"),
    ("Lot,Hours / A,10 / A,20 / A average,15 / B,10 / B,30 / B average,20", "10x2 20 30"),
    ("time,event / 31,1 / time,event / 58,1 / 77,0 / Total,2", PLAIN),
    ("Life,Result / [hours],[-] / 31,F / 58,F / 77,S", PLAIN),
    ("Life,Temperature,Status / hours,deg C, / 31,80,F / 58,80,F / 77,60,S", PLAIN),
    ("Time,Status / Zeit,Zustand / 31,F / 58,F / 77,S", PLAIN),
    ("Hours / (h) / 31 / 58 / 77+ / Mean 55.3", PLAIN),
    ("Unit,Hours / a,31 / b,58 / c,77 / Average,55.3 / Std dev,23.1 / Min,31 / Max,77", "31 58 77"),
    ("Unit,Hours,Status / a,31,F / b,58,F / c,77,S / ,166,", PLAIN),
    ("Unit,Hours,Status / 1,31,F / 2,58,F / 3,77,S / Source: the depot's log,,", PLAIN),
    ("Hours,Status / 31,F / # rig stopped here / 58,F / 77,S / Note: S is a suspension", PLAIN),
    ("|Hours|Status| / |---|---| / |31|F| / |58|F| / |77|S|", PLAIN),
    ("Supplier,Hours / Total,31 / Shell,58 / Total,77 / Shell,90 / Total,95", "31 58 77 90 95"),
    ("Load,Hours / Min,77 / Average,58 / Max,31", "31 58 77"),
    ("Hours,Status,Note / 31,F,total loss / 58,F, / 77,S,max load", PLAIN),
]  # fmt: skip


def brief(value):
    return value[:45] if isinstance(value, str) else ""


@pytest.mark.parametrize(("content", "rows"), UNASKED, ids=brief)
def test_a_table_with_one_reading_needs_no_keywords(content, rows):
    assert units(read(content)) == expected(rows)


@pytest.mark.parametrize(
    "days",
    [
        "2023-01-15 2023-03-16 2023-02-20 2023-06-30",
        "15/01/2023 16/03/2023 20/02/2023 30/06/2023",
        "1/15/23 3/16/23 2/20/23 6/30/23",
        "15.01.2023 16.03.2023 20.02.2023 30.06.2023",
        "2023/1/15 2023/3/16 2023/2/20 2023/6/30",
        "15-Jan-23 16-Mar-23 20-Feb-23 30-Jun-23",
        "15JAN2023 16MAR2023 20FEB2023 30JUN2023",
        "January_15th,_2023 March_16,_2023 Feb_20,_2023 Fri,_June_30,_2023",
        "15._Januar_2023 16._März_2023 20_févr._2023 30_juin_2023",
        "2023-01-15T01:00+01:00 2023-03-16T00:00Z 2023-02-20_00:00:00 2023-06-29T19:00-05:00",
        "1/15/2023_1:30_PM 3/16/2023_13:30 2/20/2023_12:00_AM 6/30/2023",
        "20230115 20230316 20230220 20230630",
        "44941 45001 44977 45107",
    ],
)
@pytest.mark.parametrize("blank", ["", "NA", "running", "9999-12-31"])
def test_dates_in_any_spelling(days, blank):
    a, b, c, d = (day.replace("_", " ") for day in days.split())
    content = f"Pump;Install date;Failure date / p;{a};{b} / q;{c};{d} / r;{c};{blank}"
    assert units(read(content, **AS_OF)) == expected(DATED)


# The table, what the refusal says, and the rows under each piece of its advice.
REFUSED = [
    ("Start,End / 10,31 / 20,58", "several readings", [
        ({"lower": "Start", "upper": "End"}, "10-31 20-58"),
        ({"entry": "Start", "time": "End"}, "31@10 58@20"),
        ({"start": "Start", "end": "End"}, "21 38"),
    ]),
    ("Install hours,Removal hours,Status / 10,41,F / 20,97,S", "several readings", [
        ({"start": "Install hours", "end": "Removal hours"}, "31 77+"),
    ]),
    ("Hours,Tested,Failed / 10,20,3 / 20,25,9", "several readings", [
        ({"inspection": "once"}, "0-10x3 10+x17 0-20x9 20+x16"),
        ({"inspection": "none"}, "10x3 10+x17 20x9 20+x16"),
    ]),
    ("Hours,Tested,Failed / 10,20,3 / 20,15,9", "several readings", [
        ({"at_risk": "Tested"}, "10x3 10+x2 20x9 20+x6"),
    ]),
    ("Inspection time,Failures,Suspensions / 1,2,0 / 2,0,0 / 3,3,95", "inspection", [
        ({"inspection": "repeated"}, "0-1x2 2-3x3 3+x95"),
    ]),
    ("Years,Type,Count / 1,Interval,2 / 2,Interval,3 / 2,Right,95", "one time", [
        ({"inspection": "repeated"}, GROUPED),
    ]),
    ("Hours,Removed / 31,0 / 58,1 / 77,0", "several readings", [
        ({"removals": "Removed"}, "31 58 58+ 77"),
        ({"censored": "Removed"}, "31 58+ 77"),
        ({"event": "Removed"}, "31+ 58 77+"),
    ]),
    ("Hours,Censor Code / 31,0 / 58,1 / 77,0", "censored to some", [
        ({"censored": "Censor Code"}, "31 58+ 77"),
    ]),
    ("Hours,Grade / 31,B / 58,B / 77,A / 77,A / 77,A", "share the longest time", [
        ({"event": "Grade", "failed": "B"}, "31 58 77+x3"),
        ({"event": ""}, "31 58 77x3"),
    ]),
    ("Hours,Comment / 31,removed broken / 58, / 77,still running", "not every unit failed", [
        ({"censored": "Comment"}, PLAIN),
    ]),
    ("Hours,Failure mode / 31,Seal / 58,Shaft / 77,Removed for upgrade", "not a known status", []),
    ("Hours,Failure mode / 31,Seal / 58, / 77,Censored", "is empty", [
        ({"censored": "Failure mode"}, PLAIN),
    ]),
    ("A,B / 0,10 / 10,20 / 20,", "No column is clearly", [({"lower": "A", "upper": "B"}, "0-10 10-20 20+")]),
    ("Week,Ammonia / 1,0.4 / 2,0.7", "Several columns", [({"time": "Ammonia"}, "0.4 0.7")]),
    ("Month,Failures / Jan,3 / Feb,5", "No column is clearly", []),
    ("Failure date,Cost / 2023-01-15,300 / 2023-03-16,410", "when each life began", []),
    ("Hours,event / 31,1 / 58,1 / 77,", "is empty", [({"failed": "1"}, PLAIN)]),
    ("Hours,Status,Qty / 31,F,1 / ,F,4 / 77,S,2", "is empty.*4 units", [
        ({"nan_policy": "omit"}, "31 77+x2"),
    ]),
    ("Hours,Status / 31,F / 58,F / see below,F / 77,S", "Row 4.*skip=", []),
    ("Hours,Status / 31,F / 58,F / a,b,c / 77,S", "Row 4", [({"skip": "4"}, PLAIN)]),
    ("Hours,Status / 31,F / ,S", "survivor needs its age", []),
    ("Installed,Failed / 01/02/2023,03/04/2023", "which part is the day", [
        ({"date_order": "dmy"}, "61"),
        ({"date_order": "mdy"}, "61"),
    ]),
    ("Installed,Failed / 01/02/2023,01/04/2023", "which part is the day", [
        ({"date_order": "dmy"}, "59"),
        ({"date_order": "mdy"}, "2"),
    ]),
    ("Installed,Failed / 13/02/2023,03/14/2023", "all one way", []),
    ("Installed,Failed / 2023-03-01,2023-02-01", "before that row's start", []),
    ("Installed,Failed,Status / 2023-01-01,,F / 2023-01-01,2023-02-01,S", "says that it failed", []),
    ("Installed,Failed,Pages / 2023-01-15,2023-03-16,410", "Choose one", [
        ({"start": "Installed", "end": "Failed"}, "60"),
        ({"time": "Pages"}, "410"),
    ]),
    ("age,week,dead / 61,31,1 / 45,77,0", 'Choose one: time="week" or', [
        ({"time": "week"}, "31 77+"),
    ]),
    ("Days,Truncation time,Truncation type / 31,100,Right", "right truncation", []),
    ("Class,Frequency (%) / 0-2,40 / 2-4,60", "percentages", []),
    ("Speed class,Hours / 0-1,20 / 1-2,200", "holds classes", [
        ({"time": "Speed class", "count": "Hours"}, "0-1x20 1-2x200"),
    ]),
    ("Hours,Cracked,Not cracked / 4,0,39 / 10,4,49", "inspection", [
        ({"inspection": "once"}, "4+x39 0-10x4 10+x49"),
    ]),
    ("Life,Status / 31 h,F / 5 days,S", "units differ", []),
]  # fmt: skip


@pytest.mark.parametrize(("content", "message", "remedies"), REFUSED, ids=brief)
def test_a_refusal_gives_advice_that_leads_to_the_right_rows(content, message, remedies):
    with pytest.raises(wbx.DataError, match=message) as caught:
        read(content)
    for options, rows in remedies:
        for name, value in options.items():
            assert f'{name}="{value}"' in str(caught.value)
        assert units(read(content, **options)) == expected(rows)


@pytest.mark.parametrize(
    ("content", "options", "rows"),
    [
        ("Hours,Mode / 31,Seal / 58,Shaft / 77,", {"failed": "Seal"}, "31 58+ 77+"),
        ("Hours,Mode / 31,Seal / 58,Shaft / 77,", {"failed": "Seal", "nan_policy": "omit"}, "31 58+ 77+"),
        ("Hours,Status / 31,F / 58, / 77,S", {"nan_policy": "omit"}, "31 77+"),
        ("Hours,Status / 31,S / 77,S", {"failed": "F"}, "31+ 77+"),
        ("Hours,Mode,Type / 4,a,Left / 7,a,Exact / 8,b,Exact / 9,,Right", {"event": "Mode", "failed": "a"}, "0-4 7 8+ 9+"),
        ("a,b,c / 4,1,Left / 9,0,Right", {"time": "a", "event": "b", "kind": "c"}, "0-4 9+"),
        ("a,b,c / 4,2,0 / 9,1,5", {"time": "a", "failures": "b", "survivors": "c"}, "4x2 9 9+x5"),
        ("a,b / 31,77 / 58,", {"failures": "a", "survivors": "b"}, PLAIN),
        ("time / 1 / 31 / 2 / 3 / 58", {"skip": [2, "4-5"]}, "31 58"),
        ("Unit,Failed on / a,2023-03-16 / b,", {"start": "2023-01-15", **AS_OF}, "60 350+"),
        ("a,b / 2023-01-01,2023-01-15", {"start": "a", "end": "b", "time_unit": "weeks"}, "2"),
        ("Install year,Failure year / 1990,2001 / 1995,", {"start": "1", "end": "2", "as_of": 2020}, "11 25+"),
        ("Start (dd/mm/yyyy),End / 01/02/2023,01/04/2023", {}, "59"),
    ],
    ids=brief,
)  # fmt: skip
def test_keywords(content, options, rows):
    assert units(read(content, **options)) == expected(rows)


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        ("time,code / 5,1 / 7,2", "Every unit counts as a failure.*'code'", {"event": ""}),
        ("time,colour / 5,red / 7,blue / 9,red", "Every unit counts", {"event": ""}),
        ("time,Failure mode / 5,Seal / 7,Shaft", "Every unit counts", {"event": ""}),
        ("time,status,weight / 5,1,71 / 7,0,64", 'count="weight"', {"count": ""}),
        ("start,time,status / 1,5,1 / 2,7,0", 'entry="start"', {"entry": "start"}),
        ("week,arrest / 5,1 / 7,1 / 9,0 / 9,0 / 9,0", "taken for the status", {"event": "arrest"}),
        ("time,status / 5,0 / 7,0 / 9,1 / 9,1 / 9,1", "longest time", {"censored": "status"}),
        ("Hours,Status,Pumps / 5,F,1 / 7,F,1 / 9,S,40", "number of units", {"count": "Pumps"}),
        ("Hours / 10 / 20 / 33 / 41 / 104", "sum of those above", {"skip": 6}),
        ("Hours,Mark / 10,* / 20,", "Every unit counts", {"censored": "Mark"}),
        ("Hours,Failures / 5,2 / 7,3", "no column counts survivors", {"count": "Failures"}),
    ],
    ids=brief,
)
def test_a_doubt_draws_a_warning_that_can_be_answered(content, message, options):
    with pytest.warns(wbx.DataWarning, match=message):
        read(content)
    assert read(content, **options).n >= 2
