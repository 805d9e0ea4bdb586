"""Looks up ISO 3166-1 countries by code or by name."""

from functools import cache
from importlib import resources

from chalicelib.maps.geocoder.spelling import code_of, key_of

# Alpha-3 codes. The alpha-2 code is the first two letters, unless it follows a colon.
_CODES = """
AFG AIA ALB ARG ASM AUS AZE BEL BFA BGR BHR BLM BMU BOL BRA BTN BVT BWA CAN CCK CHE CIV CMR COL CRI CUB
CXR CYP CZE DEU DJI DMA DOM DZA ECU EGY ERI ESP ETH FIN FJI FRA GAB GBR GEO GGY GHA GIB GMB GRC GTM GUM
HKG HMD HND HRV HTI HUN IDN IMN IND IOT IRN ISL ITA JEY JOR JPN KEN KGZ KHM KIR KNA KWT LAO LBN LCA LIE
LKA LSO LTU LUX LVA MAR MCO MDA MHL MKD MLI MMR MNG MRT MSR MUS MWI MYS NAM NCL NER NFK NGA NIC NLD NOR
NPL NRU NZL OMN PAN PER PHL PRI PSE QAT REU ROU RUS RWA SAU SDN SGP SHN SJM SLE SMR SOM SSD STP SXM SYR
TCA TGO THA TJK TKL TLS TON TTO TWN TZA UGA UMI USA UZB VAT VCT VEN VGB VIR VNM VUT WSM YEM ZAF ZMB ZWE
AND:AD ARE:AE ATG:AG ARM:AM AGO:AO ATA:AQ AUT:AT ABW:AW ALA:AX BIH:BA BRB:BB BGD:BD BDI:BI BEN:BJ BRN:BN
BES:BQ BHS:BS BLR:BY BLZ:BZ COD:CD CAF:CF COG:CG COK:CK CHL:CL CHN:CN CPV:CV CUW:CW DNK:DK EST:EE ESH:EH
FLK:FK FSM:FM FRO:FO GRD:GD GUF:GF GRL:GL GIN:GN GLP:GP GNQ:GQ SGS:GS GNB:GW GUY:GY IRL:IE ISR:IL IRQ:IQ
JAM:JM COM:KM PRK:KP KOR:KR CYM:KY KAZ:KZ LBR:LR LBY:LY MNE:ME MAF:MF MDG:MG MAC:MO MNP:MP MTQ:MQ MLT:MT
MDV:MV MEX:MX MOZ:MZ NIU:NU PYF:PF PNG:PG PAK:PK POL:PL SPM:PM PCN:PN PRT:PT PLW:PW PRY:PY SRB:RS SLB:SB
SYC:SC SWE:SE SVN:SI SVK:SK SEN:SN SUR:SR SLV:SV SWZ:SZ TCD:TD ATF:TF TKM:TM TUN:TN TUR:TR TUV:TV UKR:UA
URY:UY WLF:WF MYT:YT
"""
_ALPHA_2 = {code[:3]: code[4:] or code[:2] for code in _CODES.split()}
# Usual names that the time zone database words in another way.
_OTHER_NAMES = {
    "Czechia": "CZ",
    "Great Britain": "GB",
    "North Korea": "KP",
    "South Korea": "KR",
    "Türkiye": "TR",
    "UK": "GB",
    "United Kingdom": "GB",
    "United States of America": "US",
}
# Countries' names for themselves. A map that has a country's whole boundary has these too.
_OWN_NAMES = """
Österreich:AT België:BE Belgique:BE България:BG Brasil:BR Schweiz:CH Suisse:CH Svizzera:CH Κύπρος:CY Česko:CZ
Deutschland:DE Danmark:DK Eesti:EE España:ES Suomi:FI Ελλάδα:GR Hrvatska:HR Magyarország:HU Éire:IE Italia:IT
Lietuva:LT Lëtzebuerg:LU Latvija:LV Nederland:NL Norge:NO Polska:PL Srbija:RS Sverige:SE Slovenija:SI
Slovensko:SK Україна:UA
"""


def country_code(text: str) -> str | None:
    """Returns a country's alpha-2 code, or None if the text is no code or name that we know."""
    code = code_of(text)
    if code in _ALPHA_2.values():
        return code
    return _ALPHA_2.get(code) or _by_name().get(key_of(text))


@cache
def _by_name() -> dict[str, str]:
    table = resources.files("tzdata").joinpath("zoneinfo", "iso3166.tab").read_text(encoding="utf-8")
    rows = (line.split("\t") for line in table.splitlines() if not line.startswith("#"))
    names = {name.replace("&", "and"): code for code, name in rows} | _OTHER_NAMES
    names |= {each[:-3]: each[-2:] for each in _OWN_NAMES.split()}
    return {key_of(name): code for name, code in names.items()}
