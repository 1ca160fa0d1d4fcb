/** These names are stored in users' databases, so the rule must never change. */
export function snakeCase(text: string): string {
  const spaced = text
    .replace(/([\p{Ll}\p{N}])(\p{Lu})/gu, '$1 $2')
    .replace(/(\p{Lu})(\p{Lu}\p{Ll})/gu, '$1 $2');
  return (spaced.toLowerCase().match(/[\p{L}\p{M}\p{N}]+/gu) ?? []).join('_');
}

export function deriveConsumerName(prefix: string, className: string, method: string | symbol): string {
  return snakeCase(`${prefix} ${className} ${typeof method === 'symbol' ? method.description : method}`);
}
