// A stream with a consumer group, a transaction and pub/sub.
import assert from 'node:assert/strict';
import { createClient } from 'redis';
import { isWorker, numbers, ready, square, squares, url, version } from './job.js';

const redis = await createClient({ url }).connect();

if (isWorker) {
  await redis.xGroupCreate('{jobs}stream', 'workers', '0', { MKSTREAM: true }).catch((error) => assert.match(error.message, /^BUSYGROUP/));
  ready();
  for (;;) {
    const [{ messages }] = await redis.xReadGroup('workers', process.env.WORKER, { key: '{jobs}stream', id: '>' }, { BLOCK: 0, COUNT: 5 });
    for (const { id, message: { n } } of messages) {
      await redis.set(`square:${n}`, square(Number(n)));
      await redis.multi().xAck('{jobs}stream', 'workers', id).incr('{jobs}finished').publish('finished', n).exec();
    }
  }
} else {
  const subscriber = await redis.duplicate().connect();
  const waiting = new Set(numbers.map(String));
  let finish;
  const finished = new Promise((resolve) => { finish = resolve; });
  await subscriber.subscribe('finished', (n) => waiting.delete(n) && !waiting.size && finish());
  await Promise.all(numbers.map((n) => redis.xAdd('{jobs}stream', '*', { n: String(n) })));
  await finished;

  assert.deepEqual(await Promise.all(numbers.map((n) => redis.get(`square:${n}`))), squares.map(String));
  assert.equal(await redis.get('{jobs}finished'), String(numbers.length));
  assert.equal((await redis.xPending('{jobs}stream', 'workers')).pending, 0);
  const keys = new Set();
  for await (const page of redis.scanIterator({ MATCH: 'square:*' })) page.forEach((key) => keys.add(key));
  assert.equal(keys.size, numbers.length);
  await Promise.all([redis.close(), subscriber.close()]);
  console.log(version('redis'));
}
