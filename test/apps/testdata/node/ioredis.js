// A reliable list queue: a blocking move, a script, a transaction and pub/sub.
import assert from 'node:assert/strict';
import Redis from 'ioredis';
import { isWorker, numbers, ready, square, squares, url, version } from './job.js';

const redis = new Redis(url);

if (isWorker) {
  redis.defineCommand('store', { numberOfKeys: 1, lua: "return redis.call('SET', KEYS[1], ARGV[1])" });
  await redis.ping();
  ready();
  for (;;) {
    const n = await redis.blmove('{jobs}waiting', '{jobs}active', 'LEFT', 'RIGHT', 0);
    await redis.store(`square:${n}`, square(Number(n)));
    await redis.multi().lrem('{jobs}active', 1, n).incr('{jobs}finished').publish('finished', n).exec();
  }
} else {
  const subscriber = redis.duplicate();
  const waiting = new Set(numbers.map(String));
  const finished = new Promise((resolve) => subscriber.on('message', (_, n) => waiting.delete(n) && !waiting.size && resolve()));
  await subscriber.subscribe('finished');
  await redis.pipeline(numbers.map((n) => ['rpush', '{jobs}waiting', n])).exec();
  await finished;

  const results = await redis.pipeline(numbers.map((n) => ['get', `square:${n}`])).exec();
  assert.deepEqual(results, squares.map((value) => [null, String(value)]));
  assert.equal(await redis.get('{jobs}finished'), String(numbers.length));
  assert.equal(await redis.exists('{jobs}waiting', '{jobs}active'), 0);
  assert.equal(new Set((await redis.scanStream({ match: 'square:*' }).toArray()).flat()).size, numbers.length);
  await Promise.all([redis.quit(), subscriber.quit()]);
  console.log(version('ioredis'));
}
