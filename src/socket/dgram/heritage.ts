import dgram from 'node:dgram';

/**
 * Makes the objects of a class instances of dgram.Socket, which libraries test for, without running that constructor
 * and its handle. The members of the class's own base stay in between.
 */
export function descendFromDgram({ prototype }: { prototype: object }): void {
  const members: PropertyDescriptorMap = Object.getOwnPropertyDescriptors(Object.getPrototypeOf(prototype));
  // What we lack, such as the deprecated `_handle`, must be absent rather than throw for want of Node's state.
  for (const name of Object.getOwnPropertyNames(dgram.Socket.prototype))
    members[name] ??= { value: undefined, writable: true, configurable: true };
  Object.setPrototypeOf(prototype, Object.create(dgram.Socket.prototype, members));
}
