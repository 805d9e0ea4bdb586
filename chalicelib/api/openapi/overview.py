"""The models of clustered sites, and of the trips that follow things."""

from chalicelib.api.openapi.schema import COUNT, FLAG, NUMBER, TEXT, TIME, many, one_of, record, ref, told

_NUMBERS = many(NUMBER)
_WHOLE = "Left out if there are more than 20,000 sites."

SCHEMAS = {
    "Revisions": record({"sites*": TEXT, "locations*": TEXT}, "Compare each with the one that you last saw."),
    "SiteName": record(
        {"id*": TEXT}
        | dict.fromkeys(("name", "code", "status", "type"), TEXT)
        | {"position": told(_NUMBERS, "Longitude and latitude.")}
    ),
    "SiteClusters": record(
        {
            "type*": one_of(["FeatureCollection"]),
            "revision*": told(TEXT, "The answer is no older than this revision of the sites."),
            "count*": told(COUNT, "Of the sites in the box."),
            "total": told(COUNT, f"Of all sites. {_WHOLE}"),
            "unplaced": told(COUNT, f"Of the sites that have no position. {_WHOLE}"),
            "bounds": told(_NUMBERS, f"West, south, east and north of all sites. {_WHOLE}"),
            "features*": many(
                record(
                    {
                        "type*": one_of(["Feature"]),
                        "id": told(TEXT, "Of a site that stands alone."),
                        "bbox": told(_NUMBERS, "Round the sites of a cluster."),
                        "geometry*": ref("Geometry"),
                        "properties*": record({"count*": COUNT}),
                    }
                )
            ),
            "nearest*": told(many(ref("SiteName")), "Up to `limit`, from the middle of the box outwards."),
        }
    ),
    "ThingTrip": record(
        {
            "thing*": record({"type*": TEXT, "uri*": TEXT}),
            "app*": TEXT,
            "trip*": TEXT,
            "href*": TEXT,
            "destination*": record(
                {
                    "latitude*": NUMBER,
                    "longitude*": NUMBER,
                    "street": TEXT,
                    "link": record({"rel*": TEXT, "href*": TEXT}),
                }
            ),
            "stops*": told(COUNT, "That are still to be reached."),
            "arrived*": FLAG,
            "arrivalTime": TIME,
            "route": told(TEXT, "The id of the best route."),
            "metres": told(COUNT, "That are left of it."),
            "closed": told(FLAG, "Whether a closure blocks it."),
        }
    ),
}
