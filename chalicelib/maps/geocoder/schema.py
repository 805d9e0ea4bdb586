"""The geocoder's base tables. A column named `key` holds a name normalised by `spelling.key_of`."""

SCHEMA = """
CREATE TABLE door (
    key TEXT, street TEXT, number TEXT, city TEXT, postcode TEXT, country TEXT,
    rank INTEGER, lon REAL, lat REAL
);
-- A row for each name of each way, at its middle. `main_key` is the one that its doors are under.
CREATE TABLE street (
    key TEXT, main_key TEXT, name TEXT, motor INTEGER, length_m REAL, lon REAL, lat REAL
);
-- The middle of the doors that share a town and a postcode.
CREATE TABLE locality (
    key TEXT, city TEXT, postcode TEXT, country TEXT, doors INTEGER, lon REAL, lat REAL
);
-- Boundaries have a level and a shape; named points, such as villages, have a reach instead.
CREATE TABLE place (
    id INTEGER PRIMARY KEY, name TEXT, kind TEXT, level INTEGER, reach_m REAL, country TEXT,
    lon REAL, lat REAL, shape BLOB
);
CREATE TABLE place_name (key TEXT, place_id INTEGER, PRIMARY KEY (key, place_id)) WITHOUT ROWID;
CREATE VIRTUAL TABLE place_box USING rtree(id, west, east, south, north);
-- A thing in several categories has a row for each.
CREATE TABLE poi (id INTEGER PRIMARY KEY, osm TEXT, name TEXT, category TEXT, lon REAL, lat REAL);
CREATE VIRTUAL TABLE poi_box USING rtree(id, west, east, south, north);

CREATE TEMP TABLE door_detail (id INTEGER PRIMARY KEY, details TEXT);
CREATE TEMP TABLE poi_alias (id INTEGER, key TEXT, PRIMARY KEY (id, key));
CREATE TEMP TABLE poi_outline (id INTEGER PRIMARY KEY, size REAL, shape BLOB);
CREATE TEMP TABLE poi_private (id INTEGER PRIMARY KEY);
"""

FINISH = """
DELETE FROM poi WHERE id IN poi_private;
DELETE FROM poi_box WHERE id NOT IN (SELECT id FROM poi);
INSERT INTO locality
    SELECT key_of(city), city, postcode, max(country), count(*), avg(lon), avg(lat) FROM door
    -- Without a postcode, only distance tells two towns of one name apart.
    GROUP BY city, postcode, iif(postcode = '', round(lon * 5) || round(lat * 5), '');
CREATE INDEX door_key ON door (key);
CREATE INDEX street_key ON street (key);
CREATE INDEX locality_key ON locality (key);
CREATE INDEX locality_postcode ON locality (postcode);
CREATE INDEX place_name_place ON place_name (place_id);
"""
