-- Sends the values in a file in turn, and counts the replies that are right.
-- Arguments: the file, what a right reply contains, and the request's head and body, with %s for
-- the value. With a fifth, a pattern, each value is sent once and each reply yields its successor.
local values, prepared = {}, {}
local marker, head, body, successor
right, wrong, sent = 0, 0, 0

local function build(value)
  if body == "" then return head:format(value) .. "\r\n" end
  local content = body:format(value)
  return head:format(value) .. "Content-Length: " .. #content .. "\r\n\r\n" .. content
end

function init(arguments)
  marker, head, body, successor = arguments[2], arguments[3], arguments[4], arguments[5]
  for line in io.lines(arguments[1]) do
    values[#values + 1] = line
    prepared[#prepared + 1] = build(line)
  end
end

function request()
  sent = sent + 1
  if successor then return build(values[sent]) end
  return prepared[sent % #prepared + 1]
end

function response(status, headers, text)
  if status == 200 and text:find(marker, 1, true) then
    right = right + 1
    if successor then values[#values + 1] = text:match(successor) end
  else
    wrong = wrong + 1
  end
end

local only_thread
function setup(thread) only_thread = thread end

function done(summary)
  local lost = summary.errors.connect + summary.errors.read + summary.errors.write + summary.errors.timeout
  print("tally", only_thread:get("sent"), only_thread:get("right"), only_thread:get("wrong") + lost, summary.duration)
end
