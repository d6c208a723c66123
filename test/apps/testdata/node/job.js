import { appendFileSync, readFileSync } from 'node:fs';

export const url = process.env.REDIS_URL;
export const isWorker = process.argv[2] === 'work';
export const numbers = Array.from({ length: Number(process.env.JOBS) }, (_, n) => n);
export const squares = numbers.map((n) => n * n);

export function square(number) {
  appendFileSync(process.env.LEDGER, `${number}\n`);
  return number * number;
}

// ready announces a worker, which runs stop and exits when interrupted.
export function ready(stop) {
  process.once('SIGINT', async () => {
    await stop?.();
    process.exit();
  });
  console.log('ready');
}

export function version(name) {
  return `${name} ${JSON.parse(readFileSync(`node_modules/${name}/package.json`)).version}`;
}
