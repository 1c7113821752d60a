/** Messages on a pipe: a 32-bit length, then V8's serialisation, which loses nothing. */
import { Deserializer, Serializer } from "node:v8";

const HEADER = Buffer.alloc(4);

export function toFrame(message: object): Buffer {
  const serializer = new Serializer();
  serializer.writeRawBytes(HEADER);
  serializer.writeHeader();
  serializer.writeValue(message);
  const frame = serializer.releaseBuffer();
  frame.writeUInt32LE(frame.length, 0);
  return frame;
}

export function fromFrame<Message>(frame: Buffer): Message {
  const deserializer = new Deserializer(frame.subarray(HEADER.length));
  deserializer.readHeader();
  return deserializer.readValue();
}

/** Gives a listener for a stream's data. */
export function frameReader<Message>(receive: (message: Message) => void): (chunk: Buffer) => void {
  let chunks: Buffer[] = [];
  let buffered = 0;
  let needed = HEADER.length;
  return (chunk) => {
    chunks.push(chunk);
    buffered += chunk.length;
    if (buffered < needed) return;
    let bytes = chunks.length === 1 ? chunk : Buffer.concat(chunks);
    const messages: Message[] = [];
    for (;;) {
      needed = bytes.length < HEADER.length ? HEADER.length : bytes.readUInt32LE(0);
      if (bytes.length < needed) break;
      messages.push(fromFrame(bytes.subarray(0, needed)));
      bytes = bytes.subarray(needed);
    }
    chunks = bytes.length > 0 ? [bytes] : [];
    buffered = bytes.length;
    messages.forEach((message) => receive(message));
  };
}
