// The globals that every script has. host.d.ts adds this app's functions.
import "fluentbox/guest";
