// Starts the OpenTelemetry Collector, and reads the spans that its debug exporter prints.
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { spawn } from 'node:child_process'
import { setTimeout as pause } from 'node:timers/promises'
import { scratch } from '../conformance/processes.mjs'

const PATIENCE_MS = 25_000

/** Polls until `probe` gives something. */
export async function until (what, probe) {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await pause(20)) {
    const found = await probe()
    if (found) return found
  }
  throw new Error(`timed out waiting for ${what}`)
}

/** Starts a program with no variables but these, and resolves once its log matches `listening`. */
export async function start (command, args, env, listening) {
  const child = spawn(command, args, { env, stdio: ['ignore', 'ignore', 'pipe'] })
  process.on('exit', () => child.kill('SIGKILL'))
  let log = ''
  child.stderr.on('data', chunk => { log += chunk })
  const found = await until(`${command} to listen`, () => {
    if (child.exitCode !== null) throw new Error(`${command} ended:\n${log}`)
    return listening.exec(log)
  })
  const stop = async () => {
    child.kill('SIGTERM')
    await until(`${command} to end`, () => child.exitCode !== null)
    if (child.exitCode !== 0) throw new Error(`${command} ended with status ${child.exitCode}:\n${log}`)
  }
  return { address: found[1], log: () => log, stop }
}

/** `protocol` is `grpc` or `http`. `tls` holds the receiver's TLS settings, if any. */
export async function startCollector (name, protocol, tls) {
  const output = join(scratch, `${name}.spans`)
  const config = {
    receivers: { otlp: { protocols: { [protocol]: { endpoint: '127.0.0.1:0', tls } } } },
    exporters: { debug: { verbosity: 'detailed', use_internal_logger: false, output_paths: [output] } },
    service: { pipelines: { traces: { receivers: ['otlp'], exporters: ['debug'] } } }
  }
  const listening = /Starting \w+ server.*"(127\.0\.0\.1:\d+)"[^]*Everything is ready/
  const collector = await start(process.env.COLLECTOR, ['--config', `yaml:${JSON.stringify(config)}`], {}, listening)
  return { ...collector, spans: () => existsSync(output) ? readSpans(readFileSync(output, 'utf8')) : [] }
}

/** Attributes keep the type that the collector saw, as in `Int(200)`. */
function readSpans (text) {
  const fields = (block, pattern) => Object.fromEntries([...block.matchAll(pattern)].map(line => line.slice(1)))
  const attributes = block => fields(block, /^ +-> ([\w ._-]+): (.*)$/gm)
  return text.split(/ResourceSpans #\d+/).flatMap(group => {
    const [resource, ...spans] = group.split(/^Span #\d+$/m)
    return spans.map(span => {
      const [own, ...links] = span.split(/^SpanLink #\d+$/m)
      const head = fields(own, /^ {4}(\w[\w ]*?) *: ?(.*)$/gm)
      return {
        kind: head.Kind,
        trace: head['Trace ID'],
        id: head.ID,
        parent: head['Parent ID'],
        links: links.map(attributes).map(link => [link['Trace ID'], link.ID]),
        attributes: attributes(own),
        resource: attributes(resource)
      }
    })
  })
}
