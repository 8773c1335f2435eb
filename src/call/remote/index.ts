import type { Sharing } from '../settings/remote.js';
import { pull } from './pull.js';
import { pushLater } from './push.js';

export const sharing: Sharing = { pull, pushLater };
