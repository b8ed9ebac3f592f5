<?php
function same($expected, $found) {
    if ($expected !== $found) {
        throw new Exception(var_export([$expected, $found], true));
    }
}

$port = getenv('PORT');
ini_set('session.use_cookies', '0');
ini_set('session.save_handler', 'redis');
ini_set('session.save_path', "tcp://127.0.0.1:$port");
// The lock is released by a script.
ini_set('redis.session.locking_enabled', '1');
foreach ([1, 2] as $visit) {
    session_id('visitor');
    session_start();
    $_SESSION['visits'] = ($_SESSION['visits'] ?? 0) + 1;
    same($visit, $_SESSION['visits']);
    session_write_close();
}

$redis = new Redis();
$redis->connect('127.0.0.1', (int) $port);
same(['PHPREDIS_SESSION:visitor'], $redis->keys('*'));
$sha = $redis->script('load', "return {redis.call('ZINCRBY', KEYS[1], ARGV[1], ARGV[2]), redis.call('ZCARD', KEYS[1])}");
same(['2.5', 1], $redis->evalSha($sha, ['scores', 2.5, 'ada'], 1));
same(false, $redis->evalSha(sha1('unknown')));
same('NOSCRIPT', strtok($redis->getLastError(), ' '));
same([true, 2, ['ada' => 2.5]], $redis->multi()->set('n', 1)->incr('n')->zRange('scores', 0, -1, true)->exec());
same([1, ['jobs', 'a']], $redis->pipeline()->rPush('jobs', 'a')->blPop(['jobs'], 1)->exec());
$redis->setOption(Redis::OPT_SERIALIZER, Redis::SERIALIZER_PHP);
$redis->setEx('cart', 60, ['items' => [1, 2]]);
same(['items' => [1, 2]], $redis->get('cart'));
echo "passed\n";
