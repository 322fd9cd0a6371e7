#!lua flags=no-writes
-- Some fields of a network, and with them every array of that moment which the caller lacks.
local data, count = KEYS[1], tonumber(ARGV[1])

local held = {}
for i = count + 2, #ARGV do
  held[ARGV[i]] = true
end

local arrays = {}
local manifest = redis.call("HGET", data, "manifest")
for _, field in ipairs(manifest and cjson.decode(manifest).arrays or {}) do
  if not held[field] then
    table.insert(arrays, { field, redis.call("HGET", data, field) })
  end
end
return { redis.call("HMGET", data, unpack(ARGV, 2, count + 1)), arrays }
