export const root: string;
export function copyProject(): string;
