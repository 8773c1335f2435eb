import { createCipheriv, createDecipheriv, hash, randomBytes } from 'node:crypto';
import { isSecretName, REDACTED, redactText } from '../text/redact.js';

/** Text in the clear, or its redacted form beside the sealed original. */
export type Sealable = string | [redacted: string, sealed: string];

const keyFrom = (secret: string): Buffer => hash('sha256', `seal ${secret}`, 'buffer');

/** A hit must give back a response's URL exactly, yet the key in that URL must not lie on the disk. */
export function seal(
  text: string,
  secret: (() => string) | undefined,
  redacted = redactText(text),
): Sealable {
  if (redacted === text) return text;
  if (!secret) return redacted;
  const nonce = randomBytes(12);
  const cipher = createCipheriv('aes-256-gcm', keyFrom(secret()), nonce);
  const sealed = Buffer.concat([cipher.update(text), cipher.final()]);
  return [redacted, Buffer.concat([nonce, cipher.getAuthTag(), sealed]).toString('base64')];
}

export function sealHeader(
  [name, value]: [string, string],
  secret: (() => string) | undefined,
): [string, Sealable] {
  if (isSecretName(name)) return [name, seal(value, secret, REDACTED)];
  return [name, /[?@]|:\/\//.test(value) || name === 'location' ? seal(value, secret) : value];
}

/** Without the secret, as in the CLI, this gives the redacted text. */
export function unseal(text: Sealable, secret: (() => string) | undefined): string {
  if (typeof text === 'string') return text;
  if (!secret) return text[0];
  const bytes = Buffer.from(text[1], 'base64');
  const decipher = createDecipheriv('aes-256-gcm', keyFrom(secret()), bytes.subarray(0, 12), {
    authTagLength: 16,
  });
  decipher.setAuthTag(bytes.subarray(12, 28));
  return Buffer.concat([decipher.update(bytes.subarray(28)), decipher.final()]).toString();
}
