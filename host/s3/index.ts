/** `fluentbox/s3`: a bucket as a store. It needs the optional peer @aws-sdk/client-s3. */
import { GetObjectCommand, ListObjectsV2Command, type S3Client } from "@aws-sdk/client-s3";
import { checkOptions, RULES } from "../app/policy/options";
import { invalidPolicy } from "../common/api/errors";
import type { Store, StoreEntry } from "../common/api/stores";
import { unquoted, Committer } from "./commit";
import { explained, describeObject } from "./objects";

export interface S3StoreOptions {
  /** Its endpoint, keys, retries and timeouts are the app's to set. */
  client: S3Client;
  bucket: string;
}

/** A folder is a prefix that some key has, and a file's version is its ETag. A commit is not atomic: see docs/stores.md. */
export function s3Store(options: S3StoreOptions): Required<Omit<Store, "committed" | "stat">> {
  checkOptions(options, { client: RULES.anything, bucket: RULES.text });
  const { client, bucket: Bucket } = options;
  if (typeof client?.send !== "function" || !Bucket)
    throw invalidPolicy("s3Store needs { client, bucket }: an S3Client, and the name of a bucket.");
  return {
    async list(directory, call) {
      const Prefix = directory === "" ? "" : `${directory}/`;
      const entries: StoreEntry[] = [];
      let isThere = directory === "";
      let ContinuationToken = undefined as string | undefined;
      do {
        // XML cannot hold every character that a key can.
        const request = new ListObjectsV2Command({
          Bucket,
          Prefix,
          Delimiter: "/",
          EncodingType: "url",
          ContinuationToken,
        });
        const page = await client.send(request, { abortSignal: call?.signal });
        const nameIn = (key: string): string =>
          (page.EncodingType === "url" ? decodeURIComponent(key.replaceAll("+", " ")) : key).slice(Prefix.length);
        for (const folder of page.CommonPrefixes ?? [])
          entries.push({ name: nameIn(folder.Prefix!).slice(0, -1), kind: "dir" });
        for (const { Key, Size, LastModified, ETag } of page.Contents ?? []) {
          // The key that is only the prefix marks a folder, so that it can be empty.
          if (nameIn(Key!) === "") isThere = true;
          else
            entries.push({
              name: nameIn(Key!),
              kind: "file",
              byteCount: Size!,
              modTime: LastModified!,
              version: unquoted(ETag),
            });
        }
        ContinuationToken = page.IsTruncated ? page.NextContinuationToken : undefined;
        if (page.IsTruncated && !ContinuationToken)
          throw new Error("The server cut a listing short, and gave no way to go on with it.");
      } while (ContinuationToken);
      return isThere || entries.length > 0 ? entries : undefined;
    },

    async read(Key, { start, length, version }, call) {
      const request = new GetObjectCommand({
        Bucket,
        Key,
        Range: `bytes=${start}-${start + length - 1}`,
        IfMatch: version,
      });
      const { Body } = await client.send(request, { abortSignal: call?.signal }).catch((error) => {
        throw explained(error, Key);
      });
      return Body!.transformToByteArray();
    },

    describe: (Key, call) => describeObject({ client, Bucket, abortSignal: call?.signal }, Key),

    commit: (changes, call) =>
      new Committer({ client, Bucket, abortSignal: call?.signal }, call?.allow).commit(changes),
  };
}
