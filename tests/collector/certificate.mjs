// A certificate for the collector, and the private authority that signed it.
import { execFileSync } from 'node:child_process'
import { join } from 'node:path'
import { scratch } from '../conformance/processes.mjs'

function issue (name, ...options) {
  const files = { cert_file: join(scratch, `${name}.crt`), key_file: join(scratch, `${name}.key`) }
  execFileSync('openssl', [
    'req', '-x509', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-days', '1',
    '-subj', `/CN=${name}`, '-keyout', files.key_file, '-out', files.cert_file, ...options
  ], { stdio: 'pipe' })
  return files
}

export const authority = issue('authority')
export const identity = issue(
  'collector', '-CA', authority.cert_file, '-CAkey', authority.key_file,
  '-addext', 'subjectAltName=IP:127.0.0.1', '-addext', 'basicConstraints=CA:FALSE'
)
