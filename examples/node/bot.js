// A bot for Node.js, on matchgate's own wire (docs/protocol.md). It bids, reads its account, and cancels.
//
//   npm ci
//   node bot.js [MARKET [QTY [PRICE]]]

import { decode, encode } from "@msgpack/msgpack";
import { Dealer } from "zeromq";

/** @typedef {Record<string, any>} Message */

const ENDPOINT = process.env.MATCHGATE_ORDERS ?? "tcp://127.0.0.1:5555";
const PATIENCE_MS = 10_000;
const LIFETIME_NS = 60_000_000_000n;
const STEP_DECIMALS = 9; // A tick or a lot has no more.
const CODEC = { useBigInt64: true }; // Times are nanoseconds since 1970, which a Number would round.

const socket = new Dealer({ linger: 500, receiveTimeout: PATIENCE_MS });
/** @type {Message[]} What has come and has not been looked at. */
const inbox = [];

/** @param {Message} message */
async function send(message) {
  // undefined would go as nil, and an order with a nil price is a market order.
  const missing = Object.keys(message).find((name) => message[name] === undefined);
  if (missing) throw new Error(`${message.type} has no ${missing}`);
  await socket.send(encode([message], CODEC));
}

/**
 * The next message of a type. Others are passed over, except a rejection.
 * @param {string} type
 * @returns {Promise<Message>}
 */
async function receive(type) {
  for (;;) {
    const message = inbox.shift();
    if (message === undefined) {
      const [frame] = await socket.receive().catch(() => {
        throw new Error(`no answer from ${ENDPOINT}; start a gateway with \`matchgate serve\``);
      });
      inbox.push(.../** @type {Message[]} */ (decode(frame, CODEC)));
    } else if (message.type === "rejected") {
      throw new Error(`${message.detail} (${message.reason})`);
    } else if (message.type === type) {
      return message;
    }
  }
}

/**
 * Decimal text in billionths, exactly.
 * @param {string} text
 */
function billionths(text) {
  const [, whole, fraction = ""] = /^(\d+)(?:\.(\d{1,9}))?$/.exec(text) ?? [];
  if (whole === undefined) throw new Error(`${text} is not a number with at most ${STEP_DECIMALS} decimals`);
  return BigInt(whole + fraction.padEnd(STEP_DECIMALS, "0"));
}

/**
 * How many ticks or lots `text` is. Dividing Numbers would lose one now and then.
 * @param {string} text
 * @param {string} step
 */
function steps(text, step) {
  if (billionths(text) % billionths(step)) throw new Error(`${text} is not a multiple of ${step}`);
  return Number(billionths(text) / billionths(step));
}

async function trade(market = "AAPL", qty = "100", price = "24.00") {
  await send({ type: "login", version: 1, account: "node" });
  const welcome = await receive("welcome");
  const terms = welcome.markets[market];
  if (terms === undefined) throw new Error(`no market is named ${market}`);

  const id = BigInt(welcome.last_id) + 1n; // It comes as a Number or a BigInt, according to its size.
  await send({
    type: "order",
    id,
    market,
    side: "buy",
    qty: steps(qty, terms.lot),
    price: steps(price, terms.tick),
    expires: BigInt(welcome.time) + LIFETIME_NS, // On the venue's clock.
    tag: "from node",
  });
  const accepted = await receive("accepted");
  console.log(`order ${accepted.order} (${accepted.tag}): ${accepted.qty} lots at ${accepted.price} ticks`);

  await send({ type: "account" });
  const account = await receive("account");
  console.log(`position ${account.positions[market]?.qty ?? "0"}, cash ${account.cash}`); // Decimal text, not lots.

  await send({ type: "cancel_all", id: id + 1n, market });
  console.log(`cancelled ${(await receive("done")).count}`);
  await send({ type: "logout" });
}

try {
  socket.connect(ENDPOINT);
  await trade(...process.argv.slice(2));
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
} finally {
  socket.close();
}
