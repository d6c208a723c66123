// Plain, prioritized, delayed and retried jobs, and a flow whose parent waits for its children.
import assert from 'node:assert/strict';
import { FlowProducer, Queue, QueueEvents, Worker } from 'bullmq';
import { isWorker, numbers, ready, square, squares, url, version } from './job.js';

const options = { connection: { url }, prefix: '{bull}' };

if (isWorker) {
  const worker = new Worker('squares', async (job) => {
    if (job.name === 'total') return Object.values(await job.getChildrenValues()).reduce((a, b) => a + b);
    if (job.opts.attempts > 1 && job.attemptsMade === 0) throw new Error('meant to fail');
    return square(job.data.n);
  }, options);
  worker.on('error', console.error);
  await worker.waitUntilReady();
  ready(() => worker.close());
} else {
  const queue = new Queue('squares', options);
  const events = new QueueEvents('squares', options);
  const flows = new FlowProducer(options);
  await events.waitUntilReady();

  const kinds = [{}, { priority: 3 }, { delay: 200 }, { attempts: 2 }];
  const specs = numbers.map((n) => ({ name: 'square', queueName: 'squares', data: { n }, opts: kinds[n % kinds.length] }));
  const jobs = await queue.addBulk(specs.slice(10));
  const flow = await flows.add({ name: 'total', queueName: 'squares', children: specs.slice(0, 10) });

  const results = [];
  for (const job of jobs) results.push(await job.waitUntilFinished(events));
  assert.deepEqual(results, squares.slice(10));
  assert.equal(await flow.job.waitUntilFinished(events), squares.slice(0, 10).reduce((a, b) => a + b));
  assert.deepEqual(await queue.getJobCounts('completed', 'failed'), { completed: numbers.length + 1, failed: 0 });
  assert.equal(await queue.getWorkersCount(), 2);
  await Promise.all([queue.close(), events.close(), flows.close()]);
  console.log(`${version('bullmq')}, ${version('ioredis')}`);
}
