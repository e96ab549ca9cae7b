interface Props<T extends string> {
  label: string;
  value: T;
  /** Each is a value, or a value and its words. */
  options: readonly (T | readonly [T, string])[];
  onChange: (value: T) => void;
}

export function Select<T extends string>({ label, value, options, onChange }: Props<T>) {
  return (
    <select
      aria-label={label}
      title={label}
      value={value}
      onChange={(event) => onChange(event.currentTarget.value as T)}
    >
      {options.map((option) => {
        const [id, words] = typeof option === 'string' ? [option, option] : option;
        return (
          <option key={id} value={id}>
            {words}
          </option>
        );
      })}
    </select>
  );
}
