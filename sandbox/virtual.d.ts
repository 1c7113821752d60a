/** The bundled guest API as text: an expression whose value is its `boot` function. Made by the build. */
declare module "virtual:guest-api" {
  const source: string;
  export default source;
}
