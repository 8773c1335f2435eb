import { expect, test } from 'vitest';
import { isCredential } from '../../src/text/credentials.js';

const pairs = (text) =>
  text
    .trim()
    .split(/\s+/)
    .map((pair) => pair.split('='));

test.each(
  pairs(`apiKey=a x-api-key=a access_token=a password=a token=t-1 GITHUB_TOKEN=ghp_1 appid=0a1b2c
  key=AIzaSyA1234567890abcdefghij WEATHER_KEY=key-one any=sk-0123456789abcdefghij`),
)('%s=%s is a credential', (name, value) => {
  expect(isCredential(name, value)).toBe(true);
});

test.each(
  pairs(`sortKey=a1b2c3d4e5f6a7b8c9d0 key=sales_2024 key=keyword pageToken=a1b2c3d4 pagination_token=a1b2c3d4
  skipToken=a1b2c3d4 resumptionToken=a1b2c3d4 after=eyJhbGciOiJI.eyJzdWIiOiIx.c2ln0 from_token=USDC token=hello token=BTC-USD token=café signature=approve(address,uint256) id=sk-learn-tutorial-2024-part-1
  token=0xa0b86991c6 maxTokens=100 tokenizer=gpt-2 pass=2 sig=0.05 auth=true pwd=/home/a serviceKey=billing`),
)('%s=%s chooses data', (name, value) => {
  expect(isCredential(name, value)).toBe(false);
});
