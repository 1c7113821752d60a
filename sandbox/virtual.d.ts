/** What goes with `guest.snapshot`. The build makes both, by calling `boot`. */
declare module "virtual:guest-image" {
  export const roots: import("./context").Roots;
  export const layout: import("./snapshot").Layout;
}
