"""The TM Forum roots, and bodies for them."""

R17, V4 = "/location", "/tmf-api/geographicLocation/v4"
LOCATIONS, LOCATIONS_V4 = f"{R17}/geographicLocation", f"{V4}/geographicLocation"
SITE_R17, SITE_V4 = "/geographicSiteManagement/v1", "/tmf-api/geographicSiteManagement/v4"
SITES, SITES_V4 = f"{SITE_R17}/geographicSite", f"{SITE_V4}/geographicSite"
ADDRESS_V1, ADDRESS_V4 = "/geographicAddressManagement/v1", "/tmf-api/geographicAddressManagement/v4"
ADDRESSES, VALIDATE = f"{ADDRESS_V4}/geographicAddress", f"{ADDRESS_V4}/geographicAddressValidation"
RELATE, LOCATE = f"{R17}/retrieveLocationRelation", f"{R17}/retrieveGeographicLocation"


def points(kind, *positions, **more):
    """An R17.5 location. Positions are longitude first, as everywhere in the tests."""
    geometry = [{"x": str(lat), "y": str(lon)} for lon, lat in positions]
    return {
        "name": kind,
        "geometryType": kind,
        "accuracy": "1",
        "spatialRef": "WGS84",
        "geometry": geometry,
        **more,
    }


def geojson(kind, coordinates, **more):
    return {"@type": f"GeoJson{kind}", "geoJson": {"type": kind, "coordinates": coordinates}, **more}


def square(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def site_at(position, name="Depot", **more):
    return {"name": name, "geographicLocation": points("point", position), **more}


def create(service, url, body):
    return service.post(url, body).expect(201).json()


def patch(service, url, body, headers=None):
    kind = "json-patch" if isinstance(body, list) else "merge-patch"
    return service.request(
        "PATCH", url, body, {"Content-Type": f"application/{kind}+json", **(headers or {})}
    )


def finished(service, url, body):
    task = create(service, url, body)
    assert task["status"] == "inProgress"
    service.settle()
    return service.get(task["href"]).expect(200).json()


def names(service, url):
    return [each["name"] for each in service.get(url).expect(200).json()]
