-- Runs an mmWave Studio script with no radar, no files and no way out of this interpreter.
-- Returns the calls to ar1, one table of arguments each, and the error that ended it, if any.
local source, part, max_steps, max_calls = ...

local calls, unset = {}, nil

-- Studio's other functions, and whatever a script would load or read from the radar, are nil here.
-- Using nil gives nil, so the script runs on, and only a value that the profile needs is missed.
local function nothing() end
debug.setmetatable(nil, {
    __index = nothing, __newindex = nothing, __call = nothing, __concat = nothing,
    __add = nothing, __sub = nothing, __mul = nothing, __div = nothing, __mod = nothing,
    __pow = nothing, __unm = nothing, __len = nothing,
})
local function results(worked, ...) if worked then return ... else return nil end end
for name, action in pairs(string) do
    string[name] = function(...)
        return results(pcall(action, ...))
    end
end

local ar1 = setmetatable({}, { __index = function(_, name)
    return function(...)
        if #calls >= max_calls then error("the script does not end", 0) end
        local line = debug.getinfo(2, "l").currentline
        calls[#calls + 1] = { name = name, line = line, unset = unset, count = select("#", ...), ... }
        return 0
    end
end })

local globals = {
    ar1 = ar1, math = math, string = string, table = table, ipairs = ipairs, pairs = pairs,
    next = next, select = select, unpack = unpack, tonumber = tonumber, tostring = tostring,
    type = type, error = error,
    -- The real pcall would catch the limit on steps.
    pcall = function(action, ...) return true, action(...) end,
}
setmetatable(globals, { __index = function(_, name)
    -- TI's own scripts branch on the part number that they read from the chip.
    if name == "partId" then return part end
    unset = name
end })

local script, failure = loadstring(source, "=line")
if script then
    -- A script that records for ever is stopped here, and its calls so far still count.
    debug.sethook(function() error("the script does not end", 0) end, "", max_steps)
    local worked, reason = pcall(setfenv(script, globals))
    debug.sethook()
    if not worked then failure = tostring(reason) end
end
return calls, failure
