// Serves a peer from two processes on PORT, as every other contender has two workers.
import cluster from 'node:cluster';
import { createServer } from 'node:http';

export const origin = `http://127.0.0.1:${process.env.PORT}`;

export function serve(handle) {
  if (cluster.isPrimary) {
    cluster.fork();
    cluster.fork();
    return;
  }
  createServer((request, response) => {
    if (request.url === '/health') response.end('{}');
    else handle(request, response);
  }).listen(Number(process.env.PORT), '127.0.0.1');
}
