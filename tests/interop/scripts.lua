-- One script to a line. Each must give the reply that Redis gives, in RESP2 and RESP3.

-- Values as replies
return {1, 2.9, -2.9, 'x', true, false, {}, {1, {2}}, nil, 3}
return {2^53, 2^63, -2^63, 1e300, 0/0, 1/0}
return {{ok='a\r\nb'}, {err='E x\ny'}, {double=1.5}, {double=1/0}, {big_number='1\n2'}, {map={a=1}}, {set={a=1}}}
return {{verbatim_string={format='md', string='x'}}, {verbatim_string={string='x'}}, {ok=1}, {double='1'}, print == nil}
return {{verbatim_string={format='mkdown', string='x'}}, {verbatim_string={string='x'}}, {ok=1}, {double='1'}}
redis.setresp(3) return {true, false, cjson.null, type, coroutine.create(function() end)}
return {KEYS[1], ARGV[1], ARGV[2], #KEYS, #ARGV}
return {err='plain'}
return redis.error_reply('plain')
return redis.error_reply('-CODE two words\r\n')
return redis.error_reply('')
return redis.error_reply(1)
return redis.status_reply()
return redis.status_reply('fine')

-- Replies as values
redis.call('hset', 'h', 'a', 1) redis.setresp(3) return cjson.encode({redis.call('hgetall', 'h'), redis.call('get', 'no') == nil})
redis.call('zadd', 'z', 1.5, 'a') redis.call('sadd', 's', 'a') redis.setresp(3) return cjson.encode({redis.call('zscore', 'z', 'a'), redis.call('smembers', 's'), redis.call('zrange', 'z', 0, -1, 'withscores')})
return cjson.encode({redis.call('mget', 'no'), redis.call('blpop', 'no', 0), redis.call('ping'), redis.pcall('incr', 'h').err})
redis.call('set', 'big', ('x'):rep(100000)) return #redis.call('mget', 'big', 'big')[2]
local r = {} for i, n in ipairs{1, -0, 0.1, 1e15, 1e17, 2^53, 2^63, 1e100, 1/3, 1/0, -1/0, 3e-7, 123456789012} do r[i] = redis.call('echo', n) end return r
redis.call('sadd', 'o', 'c', 'b', 'a', 'd') return redis.call('sort', 'o', 'by', 'nosort')

-- Errors
error('boom')
error('boom', 0)
error({err='MINE boom'})
error(12.5)
error(true)
local t = nil return t.x
return 1 +
return nothing
x = 1
redis.call('incr', 'h')
redis.call('nope')
redis.call('get')
redis.call()
redis.call('get', {})
redis.call('multi')
redis.call('config', 'nope')
return redis.pcall('get', {})
return {pcall(redis.call, 'incr', 'h')}
return {pcall(error, {1})}
return {pcall(function(...) return ... end, 1, 2)}
return {xpcall(function() redis.call('incr', 'h') end, function(e) return e.err end)}
local function f() return 1 + f() end return f()
redis.setresp(4)
redis.setresp()
redis.set_repl(9)
redis.set_repl()
redis.sha1hex()
redis.log(1)
redis.log('x', 'y')
redis.log(9, 'y')
return {redis.acl_check_cmd('get', 'k'), redis.replicate_commands(), redis.breakpoint(), redis.debug(1)}
redis.acl_check_cmd('nope')
redis.acl_check_cmd('get')

-- The sandbox
redis.call = 1
rawset(_G, 'x', 1)
setmetatable(_G, {})
table.insert(cjson, 1)
string.x = 1
return {type(redis), type(_G), type(rawget(_G, 'redis')), rawget(_G, 'nope') == nil, next(os), ('x'):upper()}
local n = 0 for _ in pairs(string) do n = n + 1 end for _ in pairs(bit) do n = n + 1 end return n
return {loadstring('return 1 + ...')(2), loadstring('return +')}
local i = 0 return load(function() i = i + 1 return ({'return ', '7'})[i] end)()
return {load(function() return {} end)}
loadstring('y = 1')()
return {unpack({1, 2, 3}, 2), select('#', unpack({}, 1, 3)), select('#', unpack({1}, 3, 2))}
return unpack({}, 1, 1e6)
return unpack(1)
for _ in pairs(nil) do end
local c = coroutine.wrap(function(a) coroutine.yield(redis.call('echo', a)) return 2 end) return {c('x'), c()}

-- Numbers and the standard library
return {tostring(1e15), tostring(0.1), 10 / 2 .. '', tostring(2^53), string.format('%5.2f %d %q', 1.005, 3, 'a\n'), tonumber('0x10')}
math.randomseed(42) return {tostring(math.random()), math.random(100), math.random(-5, 5)}
math.random(0)
math.random(2, 1)
math.random(1, 2, 3)
return {redis.sha1hex('abc'), redis.sha1hex(12), redis.LOG_WARNING, redis.REPL_ALL}

-- bit
return {bit.tobit(2^32 + 5), bit.tobit(-1.5), bit.bnot(0), bit.band(255, 15, '3'), bit.bor(1, 2), bit.bxor(5, 1), bit.bswap(0x12345678)}
return {bit.lshift(1, 31), bit.lshift(1, 33), bit.rshift(-1, 1), bit.arshift(-8, 1), bit.rol(0x80000001, 1), bit.ror(1, -1)}
return {bit.tohex(255), bit.tohex(255, 2), bit.tohex(255, -4), bit.tohex(-1, 20), bit.tohex(1, 0), bit.tohex(65535, -2^31)}
bit.band(1, {})
bit.lshift(1)

-- cjson
return cjson.encode({1, 'a/\0\1\8\9\10\12\13"\\\127\200', true, cjson.null, {}, {a={}}, {[2]=1}, {[1.5]=1}, {[0]=1}})
return cjson.encode({0.1, -0.0, 1e14, 99999999999999, 1e-5, 0.0001, 1/3, 2^53, 1e100, -1.5e-300, 123456.789})
return cjson.encode({name='x', id=7, tags={'a'}, nested={z=1, y=2, x=3}})
return cjson.encode(cjson.decode('{"k1":1,"k2":2,"other":3,"a":4,"b":{"x":1,"y":2,"z":3}}'))
return cjson.encode(cmsgpack.unpack(cmsgpack.pack({k1=1, k2=2, other=3, a=4, b=5, c=6, delay=7, attempts=8, prefix=9})))
return cjson.encode({[100]=1})
return cjson.encode({[true]=1})
return cjson.encode(type)
return cjson.encode(1/0)
return cjson.encode()
local t = {} t[1] = t return cjson.encode(t)
local j = cjson.new() j.encode_number_precision(3) j.encode_sparse_array(true) j.encode_invalid_numbers('null') return {j.encode({1234.5, 1000, 1/0, {[50]=1}}), cjson.encode(1234.5), j.encode_invalid_numbers(), j.encode_sparse_array()}
local j = cjson.new() j.encode_invalid_numbers(true) return j.encode({1/0, -1/0})
cjson.new().encode_number_precision(15)
cjson.new().encode_keep_buffer('maybe')
cjson.new().encode_max_depth(1, 2)
return cjson.decode(' ["\\u00e9\\ud83d\\ude00\\n\\/\\u0000", "", 1e2, -0.5e1, null, true, {"a" : []}] ')
local r = {} for i, s in ipairs{'0x1F', '+1', '01', '1.', '-inf', 'Infinity', '1e999', '1E-2', '-.5'} do r[i] = tostring(cjson.decode(s)) end return r
local r = {} for i, s in ipairs{'', '[', '[1,]', '[1 2]', '{1:2}', '{"a" 1}', '{"a":1,}', '{"a":1]', '"a', '"\\x"', '"\\u12"', '"\\ud800x"', '"\\udc00"', 'tru', '-', '1 2', '1e', ':', '\0a', '.5', '[null null]', 'nul', '{"a":}'} do r[i] = select(2, pcall(cjson.decode, s)) end return r
local j, r = cjson.new(), {} j.decode_invalid_numbers(false) for i, s in ipairs{'0x1', '+1', '01', 'nan', '-inf'} do r[i] = select(2, pcall(j.decode, s)) end return r
return cjson.decode(('['):rep(2000))
return cjson.decode(nil)

-- cmsgpack
return cmsgpack.pack(0, 127, 128, 256, 65536, 2^32, -1, -32, -33, -129, -32769, -2^31 - 1, 1.5, 0.1, 1/0, 2^64, -2^63, nil, true, type)
return cmsgpack.pack('', ('x'):rep(32), ('x'):rep(256), {}, {1, 2}, {a=1}, {[2]=1}, {1, [3]=3})
return {cmsgpack.unpack(cmsgpack.pack(1, 'a', {1, {2}}, -200, 2^40, true))}
return {cmsgpack.unpack_one('\1\2\3', 1)}
return {cmsgpack.unpack_limit('\1\2\3', 5)}
return {cmsgpack.unpack_limit('\1\2\3', 0, 1)}
local r = {} for i, s in ipairs{'\145', '\193', '\219\255\255\255\255', '\221\255\255\255\255', '\129\192\1', '\196\1a'} do r[i] = select(2, pcall(cmsgpack.unpack, s)) end return r
return cmsgpack.unpack_one('\1', 5)
return cmsgpack.unpack_one('\1', -1)
return cmsgpack.pack()

-- struct
return {struct.pack('>HbI3lfd', 1, -2, 0x010203, -5, 1.5, 0.1), struct.pack('<!4bixc2sc0', 1, 2, 'abc', 'z', 'rest'), struct.pack('i16', -1)}
return {struct.unpack('>HbI3l', struct.pack('>HbI3l', 65535, -2, 0x010203, -5))}
return {struct.unpack('Bc0s', 'x\2abcd\0', 2)}
return {struct.size('!8bd'), struct.size('bi3c5x'), struct.size('!2bl'), tostring(struct.unpack('f', struct.pack('f', 0.5)))}
struct.size('s')
struct.size('c0')
struct.pack('q')
struct.pack('i33', 1)
struct.pack('!3')
struct.pack('c5', 'a')
struct.pack('i', nil)
struct.pack('i99999999999', 1)
struct.unpack('i', 'a')
struct.unpack('s', 'a')
struct.unpack('c0', 'a')
struct.unpack('b', 'a', 0)
struct.unpack('bc0', '\255a')
