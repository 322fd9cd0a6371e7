#!lua flags=allow-oom
-- Free the parts of an edit that will not land. A full server may need the room to take another.
local data, turn = KEYS[1], KEYS[2]
local revision, writer = ARGV[1], ARGV[2]

local upload = redis.call("HGET", data, "upload")
upload = upload and cjson.decode(upload)
if upload and upload.revision == revision then
  redis.call("HDEL", data, "upload", unpack(upload.fields))
end
if redis.call("GET", turn) == writer then
  redis.call("DEL", turn)
end
