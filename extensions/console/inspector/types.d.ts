// What the server sends. Every JSON number arrives as an `Exact`.

interface Exact {
  readonly rawJSON: string;
}

interface JSON {
  rawJSON(text: string): Exact;
  isRawJSON(value: unknown): value is Exact;
}

type Value = null | boolean | string | Exact | Value[] | Members;
type Members = { [name: string]: Value };

type Scalar = "bool" | "int" | "float" | "decimal" | "string" | "timestamp" | "date" | "duration" | "uuid" | "json";

type Shape = { label: string } & (
  | { kind: Scalar }
  | { kind: "optional" | "list" | "map"; item: Shape }
  | { kind: "record"; fields: Field[] }
  | { kind: "enum"; variants: string[] }
);

type Field = { name: string; doc: string; required: boolean; type: Shape };
type Message = { name: string; doc: string; fields: Field[] };
type Transition = { from: string | null; event: string; to: string };
type Searchable = { path: string; type: Shape; many: boolean };

interface Kind {
  name: string;
  doc: string;
  identifiedBy: string;
  fields: Field[];
  states: string[];
  transitions: Transition[];
  commands: Message[];
  events: Message[];
  searchable: Searchable[];
  sources: string[];
}

type Model = { title: string; readOnly: boolean; actors: Kind[] };

interface Recorded {
  id: string;
  type: string;
  data: Value;
  _actorType: string;
  _actorId: string;
  _cursor: string;
  _createdOn: string;
  _initiatedBy: string;
  _initiatedById: string;
  _correlationId: string;
  _causationId: string;
  _metadata: Members;
}

type Meta = { _eventsApplied: Exact };
type Actor = { id: string; state: Members; meta: Meta };
type Step = { event: Recorded; state: Members; original: Members; meta: Meta };
type Page<T> = { items: T[]; next: string | null };

interface Result {
  actor: string;
  outcome: "accepted" | "rejected" | "unhandled";
  reason?: { code: string; data?: Value };
  state: Members;
  original: Members;
  events: Recorded[];
}

interface Projection {
  name: string;
  role: string;
  lag: Exact;
  node: string | null;
  failure: { message: string; attempts: Exact } | null;
}

/** What a page is made from. `signal` aborts when the user leaves it. */
type Visit = { model: Model; query: URLSearchParams; signal: AbortSignal };

type Child = Node | string | false | null | undefined | Child[];
